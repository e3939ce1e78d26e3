"""The demo's market. The daily figures are real; the index ticks, the weights and the halt are synthetic."""

from datetime import date, time

from fixings.observations import Kind
from fixings.times import moscow
from ingest.demo.market import Halt, Market, synthetic_ticks

_SBH24, _SBV24 = Kind.ICE_SETTLEMENTS.of("SBH24"), Kind.ICE_SETTLEMENTS.of("SBV24")
_REAL = {
    _SBH24: "2024-02-26 23.15  2024-02-27 23.84  2024-02-28 24.01  2024-02-29 22.58",
    _SBV24: "2024-09-25 23.42  2024-09-26 23.31  2024-09-27 22.79  2024-09-30 22.67",
    Kind.FX_FIXINGS.of("USDFIXME"): (
        "2024-02-28 92.0697  2024-02-29 90.6714  2024-03-01 91.3059  2024-09-27 92.7126  2024-09-30 93.2221"
    ),
    Kind.CBR_RATES.of("USD"): "2024-09-28 92.7126  2024-10-01 93.2221",
    Kind.INDEX_CLOSES.of("RGBI"): (
        "2024-11-26 98.76  2024-11-27 98.59  2024-11-28 98.60  2024-11-29 98.60  "
        "2025-02-27 107.39  2025-02-28 107.54  2025-03-19 112.55  2025-03-20 112.79"
    ),
    Kind.INDEX_CLOSES.of("IMOEX"): "2024-12-18 2409.35  2025-03-19 3229.79  2025-03-20 3223.14",
}


def demo_market() -> Market:
    market = Market()
    for series, figures in _REAL.items():
        words = figures.split()
        market.daily[series] = dict(zip(map(date.fromisoformat, words[::2]), words[1::2], strict=True))
    market.ice_last_days = {"SBH24": date(2024, 2, 29), "SBV24": date(2024, 9, 30)}
    # ICE was not late that day. The demo holds its value back to show the fallback.
    market.published[_SBV24, date(2024, 9, 30)] = moscow(date(2024, 10, 2))

    # This description is made up.
    market.descriptions["RGBI"] = "Цена исполнения: значение закрытия Индекса за предыдущий торговый день."
    market.weights = {"AAAA": "30", "BBBB": "25", "CCCC": "20", "DDDD": "15", "EEEE": "10"}
    met, failed, next_day = date(2024, 12, 19), date(2025, 3, 20), date(2025, 3, 21)
    for day, start, level in ((met, 14, "2409.35"), (failed, 14, "3229.79"), (next_day, 11, "3223.14")):
        market.ticks[day] = synthetic_ticks(moscow(day, time(start, 55)), moscow(day, time(16, 5)), level)
    for day, level in ((date(2024, 12, 18), "2409.35"), (date(2025, 3, 19), "3229.79")):
        market.ticks[day] = synthetic_ticks(moscow(day, time(15)), moscow(day, time(16)), level, 15)
    market.halts = [
        Halt("DDDD", moscow(met, time(15, 20)), moscow(met, time(15, 35))),
        Halt("AAAA", moscow(failed, time(15, 25)), moscow(failed, time(15, 45))),
        Halt("AAAA", moscow(next_day, time(12, 20)), moscow(next_day, time(12, 30))),
    ]
    return market
