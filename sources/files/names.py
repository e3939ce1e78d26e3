"""The names by which people and vendors know our series.

A stored file is read by these again, so a name that was accepted must keep its meaning within an edition.
"""

import re
from collections.abc import Mapping
from datetime import date
from functools import cache

from fixings.contracts import MONTH_LETTERS, Contract
from fixings.observations import Kind
from sources.files.currencies import CURRENCY_IDS, CURRENCY_NAMES
from sources.files.layouts import STATUS_BOARDS

INDEX_KINDS = (Kind.INDEX_CLOSES, Kind.INDEX_TICKS, Kind.INDEX_CANDLES, Kind.INDEX_WEIGHTS)
RATE_NAMES = {Kind.CBR_RATES: "{}", Kind.FX_FIXINGS: "{}FIXME", Kind.INDICATIVE_RATES: "{}/RUB"}

_ICE_CONTRACT = re.compile(rf"([A-Z]{{1,4}}) ?([{MONTH_LETTERS}]) ?(?:20)?([0-9]{{2}})")
_SHORT_CODE = re.compile(rf"(?:SPFB\.)?(\w\w)([{MONTH_LETTERS}])([0-9])(?:_20[0-9]{{2}})?", re.I | re.A)
_PAIR = re.compile(r"([A-Z]{3})[-/_ ]?([A-Z]{3})")
_CURRENCY = re.compile(r"[A-Z]{3}|R[0-9]{5}[A-Z]?")
_CODE = re.compile(r"(?=.*[A-Z])[A-Z0-9](?:[A-Z0-9_.&-]{0,34}[A-Z0-9])?")
# What Finam, TradingView, Reuters, Yahoo, QUIK and Bloomberg put around a code.
_VENDORS_MARKS = re.compile(
    r"^(?:RI\.|SPFB\.|(?:MOEX|MICEX|RUS|ICEUS):|[.^])|(?:\.ME|\.NYB|\.INDX| ?\[[^]]*\]| INDEX)$"
)
_FIRST_CURRENCIES = {
    **{key: code for key, code in CURRENCY_IDS.items() if code in ("GBP", "USD", "EUR", "CNY", "CHF", "JPY")},
    **dict.fromkeys(("ДОЛЛАР США", "US DOLLAR", "USD/RUB"), "USD"),
    **dict.fromkeys(("ЕВРО", "EURO"), "EUR"),
    **dict.fromkeys(("КИТАЙСКИЙ ЮАНЬ", "ЮАНЬ"), "CNY"),
}

# Dozens of other indices are named by adding words to these: "Индекс МосБиржи нефти и газа".
_ALONE = r"(?![ -]+(?!(?:за|с|на|по|for|from|history|historical|imoex|rgbi|rtsi)\b)[a-zа-я]|[ -]+1[05]$)"
_OUR_INDICES = {
    "IMOEX": rf"imoex|micexindexcf|indexcf|^micex$|^moex russia$"
    rf"|(?:индекс* (?:мосбиржи|ммвб)|(?:moex russia|micex) index){_ALONE}",
    "RGBI": rf"rgbi|индекс* (?:мосбиржи )?гос(?:ударственных|\.)? ?обл(?:игаций|\.)?(?: ценовой)?(?: rgbi)?{_ALONE}",
    "RTSI": rf"rtsi|(?:индекс* ртс|rts index){_ALONE}",
}
_KNOWN_BY_CODE = ("IMOEX2", "IMOEXCNY", "RGBITR", "RUCBITR", "RTSTR", "RVI", "MOEX10", "MOEXBMI", "MCXSM")
_OTHER_INDICES = {
    "SP500": r"s&p ?500|sp500|spx|gspc",
    "MCFTR": r"mcftr|индекс* мосбиржи полной доходности",
    "MOEXBC": r"moexbc|голубых фишек",
    **{code: code for code in _KNOWN_BY_CODE},
    **{f"MOEX{sector}": f"moex{sector}" for sector in ("OG", "EU", "TL", "MM", "FN", "CN", "CH", "TN", "IT")},
}


def find_code(text: str) -> str | None:
    """A security's code in upper case."""
    return text.upper() if text.isascii() and _CODE.fullmatch(text.upper()) else None


def find_subject(kind: Kind, text: str) -> str | None:
    """Our name for the series that a cell or an option names."""
    text = " ".join(text.upper().split())
    if kind is Kind.TRADING_STATUS:
        return text if text in STATUS_BOARDS else None
    bare = text if kind is Kind.CBR_RATES else _VENDORS_MARKS.sub("", text)
    # USDRUB and USDFIXME mention the dollar, but are not the Bank's rate of it.
    if kind in INDEX_KINDS or (kind is Kind.CBR_RATES and not bare.endswith(("RUB", "FIXME"))):
        match = _names(kind is Kind.CBR_RATES).fullmatch(bare)
        if match and match.lastgroup not in _OTHER_INDICES:
            return match.lastgroup
    return find_first_subject(kind, bare)


def find_first_subject(kind: Kind, text: str) -> str | None:
    """The same by the first edition, which knew few other names than ours."""
    text = " ".join(text.upper().split())
    match kind:
        case Kind.ICE_SETTLEMENTS:
            return "".join(parts.groups()) if (parts := _ICE_CONTRACT.fullmatch(text)) else None
        case Kind.FUTURES_SETTLEMENTS:
            return contract.code if (contract := Contract.find(text)) else None
        case Kind.INDICATIVE_RATES:
            return "/".join(parts.groups()) if (parts := _PAIR.fullmatch(text)) else None
        case Kind.CBR_RATES:
            return _FIRST_CURRENCIES.get(text, text if _CURRENCY.fullmatch(text) else None)
        case Kind.FX_FIXINGS:
            return None if _CURRENCY.fullmatch(text) else find_code(text)
        case Kind.TRADING_STATUS:
            return text if text == STATUS_BOARDS[0] else None
    return "IMOEX" if text == "MICEXINDEXCF" else find_code(text)


def is_short_code(text: str) -> bool:
    return bool(_SHORT_CODE.fullmatch(text.strip()))


def find_short_code(text: str, prefixes: Mapping[str, str], near: date) -> str | None:
    """The full code of `MXZ4`. Its digit repeats every ten years, so the year is the one nearest a date."""
    if not (match := _SHORT_CODE.fullmatch(text.strip())):
        return None
    asset = prefixes.get(match[1].upper() if text.islower() else match[1])  # Case tells SA from Sa.
    month = MONTH_LETTERS.index(match[2].upper()) + 1
    year = min(range(2000 + int(match[3]), 2100, 10), key=lambda year: abs(date(year, month, 15) - near))
    return asset and Contract(year, month, asset).code


def named_in(kind: Kind, text: str) -> set[str]:
    """The currencies or indices that some words mention, by our names for them."""
    if kind not in (*RATE_NAMES, *INDEX_KINDS):
        return set()
    matches = _names(kind in RATE_NAMES).finditer(" ".join(text[:1000].split()))
    return {RATE_NAMES.get(kind, "{}").format(match.lastgroup) for match in matches}


@cache
def _names(of_currencies: bool) -> re.Pattern[str]:
    names = CURRENCY_NAMES if of_currencies else _OTHER_INDICES | _OUR_INDICES
    either = "|".join(f"(?P<{code}>{spelt.replace('*', '[а-я]{0,3}')})" for code, spelt in names.items())
    return re.compile(rf"(?<![^\W_])(?:{either})(?![^\W_])", re.IGNORECASE)
