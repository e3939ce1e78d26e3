"""Each kind of import: its canonical columns, and the headings that they go by elsewhere.

Headings are in order of preference: ISS's trades have both PRICE and VALUE, and VALUE is the turnover.
"""

from dataclasses import dataclass, replace

from fixings.observations import BOND_BOARD, SHARE_BOARD, Kind
from sources.files.grids import Column
from sources.files.options import ReadOptions

STATUS_BOARDS = (SHARE_BOARD, BOND_BOARD)
INDEX_BOARDS = ("SNDX", "RTSI", "INAV", "MMIX", "AGRO", "INPF", "SDII")

_DATE = ("date", "tradedate", "дата", "дата торгов", "торговая дата", "trading date", "day", "data")
_TIME = ("time", "tradetime", "datetime", "timestamp", "время", "дата и время", "дата время", "date and time")
_CODE = ("secid", "ticker", "symbol", "тикер", "код", "код инструмента", "инструмент", "instrument")
_SERIES = ("series", *_CODE)
_INDEX = ("indexid", "index id", "код индекса", "индекс", "index name", "index code")
_CONTRACT = ("contract", "контракт", "код контракта", "contract code", "contract symbol")
_PRICE = ("price", "цена", "значение", "value")
SETTLE = ("settle", "settleprice", "settlement price", "settlement", "расчётная цена")
LAST = ("close", "last", "latest", "закрытие", "adj close")
_SETTLE = (*SETTLE, *_PRICE)
_CLOSE = (
    *("close", "закрытие", "цена закрытия", "значение закрытия", "close price", "closing price"),
    *("значение индекса", "index value", "last", *_PRICE),
)
_TICK = ("price", "last", "значение индекса", "index value", "цена", "значение", "value")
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

HIGH = _optional("high", "high", "max", "макс", "максимум", "максимальная цена", "максимальное значение")
LOW = _optional("low", "low", "min", "мин", "минимум", "минимальная цена", "минимальное значение")
END = _optional("end", "end", "конец")
CLOCK = _optional("clock", *_TIME)


@dataclass(frozen=True)
class Layout:
    canonical: tuple[str, ...]
    columns: tuple[Column, ...]
    default_series: str | None = None
    board: str | None = None  # the ISS board whose rows count
    periods: tuple[str, ...] = ()  # what a broker's <PER> column may say

    @property
    def is_daily(self) -> bool:
        return _DAY in self.columns


_SETTLED = (_DAY, Column("value", _SETTLE))
_OF_ICE = (_optional("series", *_CONTRACT, *_SERIES), _optional("strip"), _optional("contract type"))
_OF_MOEX = (_optional("series", *_CONTRACT, "shortname", "краткое наименование", *_SERIES), _BOARD)
_CLOSES = (_DAY, Column("value", _CLOSE), *_OF_INDEX, _SESSION)
_FIXING = (Column("value", (*_RATE, "fixing", "фиксинг", *_CLOSE)), _optional("series", *_SERIES, "charcode"))
_FIXINGS = (_DAY, *_FIXING, _optional("nominal", "nominal", "номинал"), _BOARD, _SESSION, _PERIOD)
_BANK_RATE = (
    Column("value", (*_RATE, "курс цб", "курс цб рф", *_PRICE)),
    _optional("series", "charcode", "букв. код", "currency", "код валюты", "валюта", "cdx", *_SERIES),
    _optional("nominal", "nominal", "номинал", "единиц", "unit", "units", "количество", "кол-во"),
)
_PAIR_RATE = (Column("value", (*_RATE, *_PRICE)), _optional("series", *_SERIES, "pair", "валютная пара"))
_TICKS = (*_MOMENT, Column("value", _TICK), _optional("tradeno", "tradeno", "номер сделки"), *_OF_INDEX)
_WEIGHT = (
    Column("ticker", ("ticker", "тикер", "secids", *_CODE)),
    Column("value", ("weight", "вес", "вес в индексе", "доля")),
    _optional("series", "series", *_INDEX),
)
_STATUSES = (
    Column("ticker", ("ticker", *_CODE)),
    Column("start", ("start", "from", "begin", "start time", "начало", "время начала", "с")),
    Column("end", ("end", "till", "to", "end time", "конец", "окончание", "время окончания", "по")),
    Column("status", ("status", "tradingstatus", "статус", "статус торгов", "состояние")),
    _optional("date", *_DATE),
    _BOARD,
)
_MINUTE = (Column("time", ("begin", "начало", *_TIME, *_DATE)), _optional("date", *_DATE))
_CANDLES = (*_MINUTE, Column("value", _CLOSE[:6]), END, *_OF_INDEX)

_BY_CONTRACT, _DAILY = ("contract", "date", "settle"), ("D",)

LAYOUTS = {
    Kind.ICE_SETTLEMENTS: Layout(_BY_CONTRACT, (*_SETTLED, *_OF_ICE, _PERIOD), periods=_DAILY),
    Kind.INDEX_CLOSES: Layout(("date", "close"), _CLOSES, board="SNDX", periods=_DAILY),
    Kind.FX_FIXINGS: Layout(("date", "rate"), _FIXINGS, "USDFIXME", board="FIXI", periods=_DAILY),
    Kind.CBR_RATES: Layout(("date", "rate"), (_DAY, *_BANK_RATE), "USD"),
    Kind.INDICATIVE_RATES: Layout(("date", "time", "rate"), (*_MOMENT, *_PAIR_RATE), "USD/RUB"),
    Kind.INDEX_TICKS: Layout(("time", "value"), _TICKS, "IMOEX", board="SNDX", periods=("0", "T", "TICK")),
    Kind.INDEX_WEIGHTS: Layout(("date", "ticker", "weight"), (_DAY, *_WEIGHT, _SESSION), "IMOEX"),
    Kind.TRADING_STATUS: Layout(("ticker", "start", "end", "status"), _STATUSES, SHARE_BOARD, SHARE_BOARD),
    Kind.FUTURES_SETTLEMENTS: Layout(_BY_CONTRACT, (*_SETTLED, *_OF_MOEX, _PERIOD), None, "RFUD", _DAILY),
    Kind.INDEX_CANDLES: Layout(("time", "close"), _CANDLES, "IMOEX", board="SNDX", periods=("1",)),
}

IMPORT_KINDS: tuple[Kind, ...] = tuple(LAYOUTS)

_ADVICE = {
    "value": "give its heading with --value-column",
    "date": "give its heading with --date-column, or date all rows with --date",
    "time": "give its heading with --date-column",
}


def columns_of(kind: Kind, options: ReadOptions) -> list[Column]:
    """The columns to look for, in the options' edition and under the headings that they name."""
    layout = LAYOUTS[kind]
    columns = {column.name: replace(column, advice=_ADVICE.get(column.name, "")) for column in layout.columns}

    def add_headings(name: str, *headings: str) -> None:
        columns[name] = replace(columns[name], aliases=(*columns[name].aliases, *headings))

    if not options.is_first_edition:
        if layout.is_daily and not options.date:
            add_headings("date", "time", "begin", "время", "начало")
        if kind is Kind.ICE_SETTLEMENTS:
            add_headings("value", *LAST)
        elif kind is Kind.INDEX_CLOSES:
            add_headings("value", "latest")
        elif kind is Kind.INDEX_WEIGHTS:
            add_headings("ticker", "code")
        elif kind is Kind.INDEX_CANDLES:
            columns |= {"high": HIGH, "low": LOW}
    if options.value_column is not None and "value" in columns:
        columns["value"] = replace(columns["value"], aliases=(options.value_column,))
    if options.date:
        columns["date"] = replace(columns["date"], required=False)
    if options.date_column is not None:
        columns["date"] = replace(columns["date"], aliases=(options.date_column,))
        if "time" in columns:  # It takes that heading only if no other column has the time.
            others = (alias for alias in columns["time"].aliases if alias not in _DATE)
            columns["time"] = replace(columns["time"], aliases=(*others, options.date_column))
    return list(columns.values())
