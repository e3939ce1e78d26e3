"""Each kind of import: its canonical columns, and the headings that they go by elsewhere.

Headings are in order of preference: ISS's trades have both PRICE and VALUE, and VALUE is the turnover.
"""

from dataclasses import dataclass

from fixings.observations import SHARE_BOARD, Kind
from sources.files.grids import Column

_DATE = ("date", "tradedate", "дата", "дата торгов", "торговая дата", "trading date", "day", "data")
_TIME = ("time", "tradetime", "datetime", "timestamp", "время", "дата и время", "дата время", "date and time")
_SERIES = (
    "series",
    "secid",
    "ticker",
    "symbol",
    "тикер",
    "код",
    "код инструмента",
    "инструмент",
    "instrument",
)
_INDEX = ("indexid", "index id", "код индекса", "индекс", "index name", "index code")
_CONTRACT = ("contract", "контракт", "код контракта", "contract code", "contract symbol")
_PRICE = ("price", "цена", "значение", "value")
_SETTLE = ("settle", "settleprice", "settlement price", "settlement", "расчётная цена", *_PRICE)
_CLOSE = (
    *("close", "закрытие", "цена закрытия", "значение закрытия", "close price", "closing price"),
    *("значение индекса", "index value", "last", *_PRICE),
)
_RATE = ("rate", "курс", "curs", "значение курса", "exchange rate")


def _optional(name: str, *aliases: str) -> Column:
    return Column(name, aliases, required=False)


_DAY = Column("date", (*_DATE, "datetime", "timestamp"))
# A file may give the date and the time in two columns, or both under either heading.
_MOMENT = (Column("time", (*_TIME, *_DATE)), _optional("date", *_DATE))
_BOARD = _optional("boardid", "boardid", "board", "режим торгов")
_SESSION = _optional("tradingsession")
_PERIOD = _optional("per")
_OF_INDEX = (_optional("series", *_SERIES, *_INDEX), _BOARD, _PERIOD)


@dataclass(frozen=True)
class Layout:
    canonical: tuple[str, ...]
    columns: tuple[Column, ...]
    default_series: str | None = None
    board: str | None = None  # the ISS board whose rows count
    periods: tuple[str, ...] = ()  # what a broker's <PER> column may say


LAYOUTS = {
    Kind.ICE_SETTLEMENTS: Layout(
        ("contract", "date", "settle"),
        (
            _DAY,
            Column("value", _SETTLE),
            _optional("series", *_CONTRACT, *_SERIES),
            _optional("strip"),
            _optional("contract type"),
            _PERIOD,
        ),
        periods=("D",),
    ),
    Kind.INDEX_CLOSES: Layout(
        ("date", "close"),
        (_DAY, Column("value", _CLOSE), *_OF_INDEX, _SESSION),
        board="SNDX",
        periods=("D",),
    ),
    Kind.FX_FIXINGS: Layout(
        ("date", "rate"),
        (
            _DAY,
            Column("value", (*_RATE, "fixing", "фиксинг", *_CLOSE)),
            _optional("series", *_SERIES, "charcode"),
            _optional("nominal", "nominal", "номинал"),
            _BOARD,
            _SESSION,
            _PERIOD,
        ),
        "USDFIXME",
        board="FIXI",
        periods=("D",),
    ),
    Kind.CBR_RATES: Layout(
        ("date", "rate"),
        (
            _DAY,
            Column("value", (*_RATE, "курс цб", "курс цб рф", *_PRICE)),
            _optional("series", "charcode", "букв. код", "currency", "код валюты", "валюта", "cdx", *_SERIES),
            _optional("nominal", "nominal", "номинал", "единиц", "unit", "units", "количество", "кол-во"),
        ),
        "USD",
    ),
    Kind.INDICATIVE_RATES: Layout(
        ("date", "time", "rate"),
        (
            *_MOMENT,
            Column("value", (*_RATE, *_PRICE)),
            _optional("series", *_SERIES, "pair", "валютная пара"),
        ),
        "USD/RUB",
    ),
    Kind.INDEX_TICKS: Layout(
        ("time", "value"),
        (
            *_MOMENT,
            Column(
                "value", ("price", "last", "значение индекса", "index value", "цена", "значение", "value")
            ),
            _optional("tradeno", "tradeno", "номер сделки"),
            *_OF_INDEX,
        ),
        "IMOEX",
        board="SNDX",
        periods=("0", "T", "TICK"),
    ),
    Kind.INDEX_WEIGHTS: Layout(
        ("date", "ticker", "weight"),
        (
            _DAY,
            Column("ticker", ("ticker", "тикер", "secids", *_SERIES[1:])),
            Column("value", ("weight", "вес", "вес в индексе", "доля")),
            _optional("series", "series", *_INDEX),
            _SESSION,
        ),
        "IMOEX",
    ),
    Kind.TRADING_STATUS: Layout(
        ("ticker", "start", "end", "status"),
        (
            Column("ticker", ("ticker", *_SERIES[1:])),
            Column("start", ("start", "from", "begin", "start time", "начало", "время начала", "с")),
            Column("end", ("end", "till", "to", "end time", "конец", "окончание", "время окончания", "по")),
            Column("status", ("status", "tradingstatus", "статус", "статус торгов", "состояние")),
            _optional("date", *_DATE),
            _BOARD,
        ),
        SHARE_BOARD,
        board=SHARE_BOARD,
    ),
    Kind.FUTURES_SETTLEMENTS: Layout(
        ("contract", "date", "settle"),
        (
            _DAY,
            Column("value", _SETTLE),
            _optional("series", *_CONTRACT, "shortname", "краткое наименование", *_SERIES),
            _BOARD,
            _PERIOD,
        ),
        board="RFUD",
        periods=("D",),
    ),
    Kind.INDEX_CANDLES: Layout(
        ("time", "close"),
        (
            Column("time", ("begin", "начало", *_TIME, *_DATE)),
            _optional("date", *_DATE),
            Column("value", _CLOSE[:6]),
            _optional("end", "end", "конец"),
            *_OF_INDEX,
        ),
        "IMOEX",
        board="SNDX",
        periods=("1",),
    ),
}

IMPORT_KINDS: tuple[Kind, ...] = tuple(LAYOUTS)
