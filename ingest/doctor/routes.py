"""Asking each route once: does it answer, in the shape that we expect, and how new is its newest value?"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from fixings.calendars import MoexCalendar
from fixings.contracts import Contract
from fixings.memory import MemoryFacts
from fixings.observations import SHARE_BOARD, UNDATED, Kind, Observation, Outcome, kind_of
from fixings.rules.editions import Window, window_of
from fixings.times import DAY, day_or_time, duration, moment_of
from ingest.app import App
from ingest.doctor.check import Check
from ingest.intake import plan
from ingest.intake.collect import LISTINGS
from ingest.intake.plan import LOOK_BACK
from ingest.intake.services import Services
from sources.errors import SourceError
from sources.iss.client import TickCursor
from sources.replies import Reading

STATUSES = "ISS share statuses"

_REMEDIES = {
    Outcome.UNREACHABLE: "Check that this host can reach the address (DNS, firewall, HTTPS_PROXY). For a TLS "
    "failure, set `extra_ca` to a file with the issuing CA; MOEX may need the Russian Trusted Root CA.",
    Outcome.BLOCKED: "The service refuses this host. For ISS, check the subscription settings. For ICE, use "
    "subscription files: set `ice_dir` and `ice_site = false`. We never work around a block.",
    Outcome.MALFORMED: "Check the base URL. If it is right, the route has changed: report it with the files from "
    "`fixings doctor --save FOLDER`, and supply the values with `fixings import` meanwhile.",
    Outcome.EMPTY: "The route answers, but with no recent value. Report it with the files from "
    "`fixings doctor --save FOLDER`, and supply the values with `fixings import` meanwhile.",
}
# Series that come with a reply beside the one that was asked for.
_BY_PRODUCTS = (
    *(Kind.CBR_COVERAGE, Kind.STATUS_BOARDS, Kind.INITIAL_MARGINS, Kind.ANNOUNCEMENTS),
    *(Kind.CANDLE_RANGES, Kind.PRICE_BANDS, Kind.LISTED_SETTLEMENTS),
)


class _Route(NamedTuple):
    name: str
    fetch: Callable[[], Iterable[Reading]]
    may_be_empty: bool = False  # as outside a session
    oldest: timedelta | None = timedelta(days=14)  # the longest that a healthy series stands still
    optional: bool = False  # No price waits for it, so its failure fails nothing.


def check_routes(app: App, services: Services) -> list[Check]:
    now = app.clock.now()
    routes = list(_routes(app, services))
    with ThreadPoolExecutor(4) as pool:
        checks = list(pool.map(partial(_check, now), routes))
    for route, check in zip(routes, checks, strict=True):
        check.result = "note" if route.optional and check.result == "FAIL" else check.result
    # The daemon takes ICE's expiry dates from either route, so one of each pair is enough.
    for csv, page in pairwise(checks):
        if csv.name.endswith("expiry CSV") and "ok" in (csv.result, page.result):
            for check in (csv, page):
                check.result = "ok" if check.result == "ok" else "note"
    return checks


def _routes(app: App, services: Services) -> Iterator[_Route]:
    iss, today = services.iss, app.today()
    terms = [app.catalogue.terms_on(asset, today) for asset in app.assets]
    recent = (today - LOOK_BACK, today)
    for engine in ("futures", "stock"):
        years = (date(today.year, 1, 1), date(today.year + 1, 12, 31))
        yield _Route(f"ISS {engine} calendar", partial(iss.calendar, engine, *years), oldest=None)
    yield _Route("ISS listed futures", partial(iss.listings, LISTINGS, app.catalogue.assets))
    for asset in app.assets:
        contract = plan.next_contract(app, MemoryFacts(), asset, today)
        yield _Route(f"ISS {asset} description", partial(_description, services, contract), optional=True)
    yield _Route("ISS futures settlements", partial(_futures_settlements, app, services))
    for index in dict.fromkeys(entry.index for entry in terms if entry.index):
        board = app.catalogue.board_of(index)
        yield _Route(f"ISS {index} closes", partial(iss.index_closes, index, *recent, board))
    yield from _window_routes(app, services, today)
    for currency in dict.fromkeys(entry.currency for entry in terms if entry.rate):
        yield from _rate_routes(services, currency, *recent)
    for code in dict.fromkeys(entry.ice for entry in terms if entry.ice and app.settings.ice_site):
        ice, product = services.ice, app.catalogue.ice[code]
        yield _Route(f"ICE {code} contracts", partial(ice.markets, code, product))
        yield _Route(f"ICE {code} settlements", partial(_ice_settlements, app, services, code))
        yield _Route(f"ICE {code} expiry CSV", partial(ice.expiry_csv, code, product))
        yield _Route(f"ICE {code} expiry page", partial(ice.expiry_page, code, product))


def _window_routes(app: App, services: Services, today: date) -> Iterator[_Route]:
    iss, windows = services.iss, list(_windows(app, services))
    last_session = MoexCalendar("shares", MemoryFacts(), today).previous(today)
    for index in dict.fromkeys(window.index for window in windows):
        ticks = partial(iss.ticks, index, board=app.catalogue.board_of(index))
        yield _Route(f"ISS {index} ticks, today", partial(ticks, False, TickCursor(), 0), may_be_empty=True)
        yield _Route(f"ISS {index} ticks, previous session", partial(ticks, True, TickCursor(), 0))
        yield _Route(f"ISS {index} minute candles", partial(iss.candles, index, last_session, last_session))
        yield _Route(f"ISS {index} weights", partial(iss.weights, index, last_session))
    for board, index in {window.board: window.index for window in windows}.items():
        name = STATUSES if board == SHARE_BOARD else f"ISS statuses on {board}"
        yield _Route(name, partial(iss.share_statuses, board))
        name = f"ISS minute candles on {board}"
        yield _Route(name, partial(_member_candles, services, index, board, last_session))


def _rate_routes(services: Services, currency: str, first: date, last: date) -> Iterator[_Route]:
    iss, cbr, name, pair = services.iss, services.cbr, f"{currency}FIXME", f"{currency}/RUB"
    archive = partial(iss.fixings, name, date(2019, 7, 1), date(2019, 7, 31))
    yield _Route(f"ISS {name} history", partial(iss.fixings, name, first, last))
    yield _Route(f"ISS {name} archive", archive, may_be_empty=True, oldest=None)
    yield _Route(f"ISS {name} today", partial(iss.fixing_today, name), may_be_empty=True)
    yield _Route(f"ISS indicative {currency} rates", partial(iss.indicative_rates, pair, first, last))
    yield _Route(f"Bank of Russia {currency} rates", partial(cbr.rates, currency, first, last + DAY))


def _windows(app: App, services: Services) -> Iterator[Window]:
    """The windows of the next contracts, by the editions that ISS's descriptions give them now."""
    for asset in app.assets:
        contract = plan.next_contract(app, MemoryFacts(), asset, app.today())
        if contract is None:
            continue
        described = []
        if app.catalogue.terms(contract).traits.has_editions:
            with suppress(SourceError):
                described = [
                    Observation(batch.series, *row, 1, reading.evidence)
                    for reading in _description(services, contract)
                    for batch in reading.batches
                    for row in batch.rows
                ]
        yield from filter(None, [window_of(app.case(contract, MemoryFacts(described)))])


def _description(services: Services, contract: Contract | None) -> Iterator[Reading]:
    if contract and (prefix := services.app.catalogue.terms(contract).prefix):
        yield from services.iss.description(contract.code, contract.short_code(prefix))


def _member_candles(services: Services, index: str, board: str, day: date) -> Iterator[Reading]:
    """Those of the index's heaviest member."""
    for _, ticker, _ in sorted(_rows(services.iss.weights(index, day)), key=lambda row: Decimal(row[2]))[-1:]:
        yield from services.iss.share_candles(board, ticker, day)


def _rows(readings: Iterable[Reading]) -> list[tuple[int, str, str]]:
    return [row for reading in readings for batch in reading.batches for row in batch.rows]


def _ice_settlements(app: App, services: Services, code: str) -> Iterator[Reading]:
    """Those of the nearest contract that ICE lists."""
    listed = _rows(services.ice.markets(code, app.catalogue.ice[code]))
    for _, symbol, market_id in sorted(listed, key=lambda row: (row[1][-2:], row[1][-3]))[:1]:
        yield from services.ice.settlements(symbol, market_id, app.today())


def _futures_settlements(app: App, services: Services) -> Iterator[Reading]:
    """Those of the first of our contracts that ISS lists."""
    listed, today = _rows(services.iss.listings(LISTINGS, app.assets)), app.today()
    for _, key, secid in [row for row in listed if row[1].endswith(" SECID")][:1]:
        yield from services.iss.futures_settlements(key.split()[0], secid, today - LOOK_BACK, today)


def _check(now: datetime, route: _Route) -> Check:
    check = Check(route.name, "ok", "", outcome=Outcome.OK)
    try:
        for reading in route.fetch():
            check.readings.append(reading)
            check.replies.append((reading.evidence.url, reading.body))
    except SourceError as error:
        check.replies += [(error.url, error.body)] if error.body else []
        check.found = f"{error.outcome}: {error.cause} ({error.url.partition('?')[0]})"
        return replace(check, result="FAIL", remedy=_REMEDIES[error.outcome], outcome=error.outcome)

    batches = [batch for reading in check.readings for batch in reading.batches]
    batches = [batch for batch in batches if kind_of(batch.series) not in _BY_PRODUCTS]
    rows = [row for batch in batches for row in batch.rows]
    if not rows:
        check.found, check.outcome = "answers in the expected shape, with no value", Outcome.EMPTY
        if route.may_be_empty:
            return replace(check, result="note")
        return replace(check, result="FAIL", remedy=_REMEDIES[Outcome.EMPTY])
    at, key, value = max(rows)
    newest, kind = moment_of(at), kind_of(batches[0].series)
    if at == UNDATED:
        check.found = f"{len(rows)} value(s), such as {f'{rows[0][1]} {rows[0][2][:60]}'.strip()}"
    elif kind is Kind.CALENDAR:
        check.found = f"lists days up to the end of {newest:%Y-%m}"
    else:
        shown = "a snapshot" if kind is Kind.STATUS_SNAPSHOTS else f"{key} {value}".strip()
        age = f"{duration(now - newest)} {'old' if newest <= now else 'ahead'}"
        check.found = f"{len(rows)} value(s); the newest is {shown} of {day_or_time(newest)}, {age}"
        if route.oldest and now - newest > route.oldest:
            check.result, check.remedy = "FAIL", _REMEDIES[Outcome.EMPTY]
    return check
