"""The parser of share statuses remembers the last board, which must never change what a reply gives."""

import json

import pytest

from ingest.demo.routes import iss_reply
from sources.errors import Malformed
from sources.iss.parse import PARSERS
from tests.shared import shared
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


def keys_of_snapshots(body, at):
    batches = PARSERS["iss.share-statuses-3"](body, {"series": "status-snapshots:TQBR", "delay": 0}, msk(at))
    return [key for _, key, _ in batches[1].rows]


@pytest.mark.parametrize("status", ["T", "B"])
@pytest.mark.parametrize(("others_changed", "keys"), [("15:54:30", [""]), ("15:52:00", ["frozen"])])
def test_one_row_that_changes_does_not_speak_for_a_board_that_stands_still(status, others_changed, keys):
    changes = [(status, "15:55:00"), *[("T", others_changed)] * 5]
    rows = [(f"S{number}", state, at, f"2025-03-20 {at}") for number, (state, at) in enumerate(changes)]
    reply = iss_reply({"marketdata": ("SECID TRADINGSTATUS UPDATETIME SYSTIME", rows)})
    assert keys_of_snapshots(reply.body, "2025-03-20 15:55:01") == keys


def test_a_real_board_with_many_quiet_shares_speaks():
    body = shared("replies/iss/shares-marketdata-2024-02-15.json").read_bytes()
    assert keys_of_snapshots(body, "2024-02-15 18:09:10") == [""]
