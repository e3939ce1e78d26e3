"""From what the rules need to what must be fetched. Backfill and the daemon both start here."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta

from fixings.contracts import Contract, add_months
from fixings.dates import contract_dates, require_sound_decision
from fixings.observations import RATE_KINDS, SHARE_BOARD, Facts, Kind, kind_of, split_series
from fixings.prices import Need
from fixings.times import DAY
from ingest.app import App
from ingest.intake.collect import LISTINGS, Request, source_of
from ingest.intake.faults import Faults, isolated

# Far enough back to find a value to fall back on, across the New Year holidays too.
LOOK_BACK = timedelta(days=21)

REFERENCE_KINDS = (Kind.CALENDAR, Kind.LISTINGS, Kind.DESCRIPTIONS, Kind.ICE_MARKETS, Kind.ICE_EXPIRIES)
DAILY_KINDS = (Kind.ICE_SETTLEMENTS, Kind.INDEX_CLOSES, *RATE_KINDS)
# These are captured as they happen, all through a window.
CAPTURED_KINDS = (Kind.STATUS_SNAPSHOTS, Kind.INDEX_TICKS)


def may_fetch(app: App, series: str) -> bool:
    is_allowed = app.settings.ice_site or source_of(series) != "ice"
    return is_allowed and kind_of(series) is not Kind.TRADING_STATUS


def reference_series(app: App, assets: Iterable[str]) -> list[str]:
    """The series that decide which contracts exist and when they expire."""
    terms = (app.catalogue.terms_on(asset, app.today()) for asset in assets)
    products = dict.fromkeys(entry.ice for entry in terms if entry.ice)
    names = [Kind.CALENDAR.of("futures"), Kind.CALENDAR.of("stock"), LISTINGS]
    names += [kind.of(product) for product in products for kind in (Kind.ICE_MARKETS, Kind.ICE_EXPIRIES)]
    return [name for name in names if may_fetch(app, name)]


def from_month_before(
    app: App, facts: Facts, asset: str, first: date, last: date, faults: Faults | None = None
) -> Iterator[tuple[Contract, date]]:
    """Contracts with their execution dates, from the month before `first` to the first one after `last`.

    One whose dates cannot be worked out is left out, and added to `faults`.
    """
    start, end = add_months(first.replace(day=1), -1), add_months(last.replace(day=1), 13)
    for contract in app.catalogue.contracts(asset, start, end, facts):
        execution = None
        with isolated(contract, {} if faults is None else faults):
            require_sound_decision(case := app.case(contract, facts))
            execution = contract_dates(case).execution
        if execution:
            yield contract, execution
            # An earlier month's date may be wrong, and must not hide the contracts after it.
            if execution > last and contract.month_start >= last.replace(day=1):
                return


def next_contract(app: App, facts: Facts, asset: str, day: date) -> Contract | None:
    """The first that is executed after a day."""
    contracts = from_month_before(app, facts, asset, day, day)
    return next((contract for contract, execution in contracts if execution > day), None)


def requests(
    app: App, need: Need, first: date, last: date, wanted: bool, tick_days: Iterable[date] = ()
) -> Iterator[Request]:
    """The requests that cover a need's daily series from `first` to `last`, and its ticks on `tick_days`.

    `wanted` says that a price waits for the need itself, which adds what serves only that one day.
    """
    today = app.today()
    for series in (name for name in need.series if may_fetch(app, name)):
        kind = kind_of(series)
        if kind in DAILY_KINDS:
            # The Bank's rate is dated after the day that it is set.
            until = max(last, need.day if wanted else last) if kind is Kind.CBR_RATES else min(last, today)
            # Today's fixing has a route of its own, which only a contract that needs it should rely on.
            if kind is Kind.FX_FIXINGS and until == today and not (wanted and need.day == today):
                until -= DAY
            yield Request(series, first - LOOK_BACK, until)
        elif kind is Kind.INDEX_TICKS:
            yield from (Request(series, day, day) for day in tick_days)
        elif wanted and kind in (Kind.INDEX_WEIGHTS, Kind.INDEX_CANDLES):
            yield Request(series, need.day, need.day)


def fillers(need: Need) -> list[Request]:
    """What may fill the gaps of an input that is captured as it happens."""
    return [Request(series, need.day, need.day) for series in (*need.fillers, *need.retries)]


def candles_again(need: Need, stored: Iterable[str]) -> list[Request]:
    """While the statuses leave a gap, the members' candles that are stored already: ISS may have mended a hole."""
    kind, board = split_series(need.series[0])
    if need.met or kind is not Kind.STATUS_SNAPSHOTS:
        return []
    prefix = Kind.SHARE_CANDLES.of(board)
    return [Request(series, need.day, need.day) for series in stored if series.startswith(prefix)]


def description(app: App, contract: Contract) -> Request:
    return Request(Kind.DESCRIPTIONS.of(contract.code), app.today(), app.today())


def tick_days(app: App, facts: Facts) -> list[date]:
    """ISS keeps ticks for two sessions only."""
    return [app.calendar(facts, "shares").previous(app.today()), app.today()]


def remedy(need: Need) -> str:
    """The command that supplies a missing input from a file."""
    series = next(name for name in need.series if kind_of(name) is not Kind.STATUS_SNAPSHOTS)
    kind, subject = split_series(series)
    option = "" if kind is Kind.ICE_SETTLEMENTS or subject == SHARE_BOARD else f" --series {subject}"
    return f"fixings import {kind} FILE{option}"
