"""What a file seems to be, where that is not what it is imported as.

Each function gives doubts. A doubt refuses the file unless it comes with `--as-is`. None is asked of a stored file.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median_low

from fixings.errors import InputError, quoted
from fixings.observations import BOND_BOARD, SHARE_BOARD, Kind, Row
from fixings.times import MINUTE
from sources.files.appearance import Appearance
from sources.files.layouts import LAYOUTS
from sources.files.names import RATE_NAMES, find_subject, named_in

_HOUR = 60 * MINUTE
_CONTINUOUS = re.compile(r".*(?:=F|[0-9]!|c[0-9]|\.F|[*Y]0?0)|.*[A-Z]{2}[1-9](?: COMDTY)?", re.IGNORECASE)
_STATE_BOND = re.compile(r"SU[0-9]{5}RMFS[0-9]", re.IGNORECASE)
_OF_BONDS = {Kind.TRADING_STATUS: (SHARE_BOARD, BOND_BOARD), Kind.INDEX_WEIGHTS: ("IMOEX", "RGBI")}
_DAILY = "download daily values"


def titled_series(file: Appearance) -> str | None:
    """The series that the titles name, if neither the user nor the rows name one."""
    table, options = file.table, file.table.options
    if options.series is not None or options.store_as is not None or table.names_series or not file.titles:
        return None
    named = sorted(set().union(*file.titles.values()))
    if len(named) != 1:
        cause = f"the title {quoted(' / '.join(file.titles))} names {' and '.join(named) or 'no series that we know'}"
        raise InputError(f"{table.name}: {cause}; say which the rows are of with --series")
    return named[0]


def of_header(file: Appearance) -> Iterator[str]:
    """The doubts that need no reading of the whole file."""
    kind = file.kind
    quotes = "the file seems to hold a market's quotes, with a high and a low"
    if kind is Kind.CBR_RATES and file.has_bar_columns:
        yield f"{quotes}; download the Bank of Russia's own rates"
    elif kind in RATE_NAMES and not file.table.heading("boardid") and file.has_bars:
        yield f"{quotes}; download the exchange's own rates"
    elif kind in RATE_NAMES and kind is not Kind.CBR_RATES and file.is_banks:
        yield f"the file seems to hold the Bank of Russia's rates, dated a day later; import it as {Kind.CBR_RATES}"
    if LAYOUTS[kind].is_daily and file.part_of_day:
        yield f"the file seems to hold bars shorter than a day; {_DAILY}"
    elif LAYOUTS[kind].is_daily and file.several_days:
        yield f"the file seems to hold bars of several days; {_DAILY}"


def _of_renaming(file: Appearance, subject: str) -> Iterator[str]:
    """The doubts about what the file calls the series that `--as` stores under another name."""
    kind, options = file.kind, file.table.options
    for name in [options.series] if options.series else file.own_names[:1]:
        own, known = named_in(kind, name), named_in(kind, subject)
        if own and known and own.isdisjoint(known):
            yield f"{quoted(name)} names {min(own)}, not {subject}; import it with --as {min(own)}"
        elif find_subject(kind, name):
            continue
        elif kind is Kind.CBR_RATES and own:
            yield f"{quoted(name)} seems to be a fixing or a market's quote; download the Bank of Russia's own rates"
        elif kind is Kind.ICE_SETTLEMENTS and _CONTINUOUS.fullmatch(name):
            yield f"{quoted(name)} seems to be a continuous front-month series; download the contract's own prices"


def of_names(file: Appearance, subjects: Sequence[str]) -> Iterator[str]:
    """The doubts about the series that the rows go to."""
    kind, options = file.kind, file.table.options
    known = set().union(*(named_in(kind, subject) for subject in subjects))
    named = set().union(*file.titles.values())
    # Under `--as`, a name that we do not know may be the user's own for the title's series.
    is_free = (options.only_series and file.table.names_series) or (options.store_as and not known)
    if named and named.isdisjoint({*subjects, *known}) and not is_free:
        title, said = quoted(" / ".join(file.titles)), " and ".join(sorted(named))
        advice = "correct the title" if file.table.names_series else f"import it with --series {min(named)}"
        yield f"the title {title} names {said}, not {subjects[0]}; {advice}"
    if options.store_as:
        yield from _of_renaming(file, subjects[0])
    of_shares, of_bonds = _OF_BONDS.get(kind, (None, None))
    if list(subjects) == [of_shares] and file.tickers and all(map(_STATE_BOND.fullmatch, file.tickers)):
        yield f"the tickers are of state bonds, which are not in {of_shares}; import it with --series {of_bonds}"


def of_spacing(file: Appearance, rows: Sequence[Row]) -> Iterator[str]:
    """The doubts about the length of one series' bars, from the time between them."""
    kind = file.kind
    if kind is Kind.INDEX_TICKS and file.has_bar_columns and not any(row[0] % MINUTE for row in rows):
        yield f"the file seems to hold bars, with a high and a low; import minute bars as {Kind.INDEX_CANDLES}"
    is_daily = LAYOUTS[kind].is_daily and kind is not Kind.INDEX_WEIGHTS and not file.is_publishers
    if file.states_its_period or not (is_daily or kind is Kind.INDEX_CANDLES):
        return
    gaps = [after[0] - before[0] for before, after in pairwise(rows)]
    # A few values that someone has picked may be evenly spaced by chance.
    if len(gaps) < (2 if file.has_bar_columns else 4):
        return
    days = (median_low(gaps) + 12 * _HOUR) // (24 * _HOUR)
    if is_daily:
        yield from _of_long_bars(file, days)
    elif min(gaps) > MINUTE:
        length = "daily or longer" if days else f"{min(gaps) // MINUTE}-minute"
        yield f"the file seems to hold {length} bars; download one-minute candles"


def _of_long_bars(file: Appearance, days: int) -> Iterator[str]:
    period = "weekly" if days == 7 else "monthly" if 28 <= days <= 31 else None
    if period or (days > 7 and file.has_bars):
        length = period or f"{days}-day"
        yield f"the file seems to hold {length} bars, whose close need not be that of their date; {_DAILY}"
