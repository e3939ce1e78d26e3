"""The parser of share statuses remembers the last board, which must never change what a reply gives."""

import json

import pytest

from sources.errors import Malformed
from sources.iss.parse import PARSERS
from tests.support import msk


def board(status):
    rows = [["AAAA", "TQBR", status, "2025-03-20 15:00:01"], ["BBBB", "TQBR", "T", None]]
    body = {"marketdata": {"columns": ["SECID", "BOARDID", "TRADINGSTATUS", "SYSTIME"], "data": rows}}
    context = {"series": "status-snapshots:TQBR", "delay": 0}
    return PARSERS["iss.share-statuses"](json.dumps(body).encode(), context, msk("2025-03-20 15:01"))[0].rows[
        0
    ][2]


def test_each_poll_gives_its_own_board():
    assert [board(each) for each in ("T", "B", "T", [])] == [
        "AAAA=T BBBB=T",
        "AAAA=B BBBB=T",
        "AAAA=T BBBB=T",
        "BBBB=T",
    ]
    with pytest.raises(Malformed):
        board(["T"])
