"""The stand-in shows a minute's candle no sooner than ISS would."""

import json
from datetime import date, timedelta

import pytest

from ingest.demo.market import Market, synthetic_ticks
from ingest.demo.routes import Routes
from tests.support import msk

DAY = date(2025, 3, 20)
QUERY = {"from": f"{DAY} 15:00:00", "till": str(DAY)}


def last_minute(answer):
    block = json.loads(answer.body)["candles"]
    return block["data"][-1][block["columns"].index("begin")][11:16]


@pytest.mark.parametrize(("now", "last"), [("15:29:59", "15:28"), ("15:30:00", "15:29")])
def test_the_index_has_no_candle_of_a_minute_that_has_not_ended(now, last):
    market = Market(ticks={DAY: synthetic_ticks(msk(f"{DAY} 15:00"), msk(f"{DAY} 16:00"), "3000")})
    routes = Routes(market, msk(f"{DAY} {now}"), {"from": str(DAY), "till": str(DAY)})
    assert last_minute(routes.candles("IMOEX")) == last


@pytest.mark.parametrize(
    ("now", "subscriber", "options", "last"),
    [
        ("15:29:59", True, {}, "15:28"),
        ("15:30:00", True, {}, "15:29"),
        ("15:29:59", False, {}, "15:12"),
        ("15:30:00", False, {}, "15:13"),
        ("15:30:04", False, {"candle_lag": timedelta(seconds=5)}, "15:13"),
        ("15:30:05", False, {"candle_lag": timedelta(seconds=5)}, "15:14"),
    ],
)
def test_a_shares_candle_is_closed_and_comes_after_the_statuses(now, subscriber, options, last):
    routes = Routes(Market(**options), msk(f"{DAY} {now}"), QUERY, subscriber)
    assert last_minute(routes.share_candles("AAAA")) == last
