"""Fetching a range of dates, and recording the contracts executed in it.

Every page and every price is its own transaction, and nothing that is stored already is stored twice, so a
backfill may be interrupted and repeated at will.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from fixings.calendars import ICE, shipped_exceptions
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Kind
from fixings.prices import Fixing, Need, Price, Status
from fixings.times import DAY, day_end, day_stamp
from ingest.app import App
from ingest.intake import plan
from ingest.intake.collect import Request
from ingest.intake.faults import Faults, described, isolated
from ingest.intake.folder_files import FolderFiles
from ingest.intake.gathering import Gathering, Track
from ingest.intake.plan import DAILY_KINDS, LOOK_BACK
from ingest.pricing import settle
from sources.clock import sources_time
from store import leadership, prices, state
from store.facts import StoredFacts
from store.prices import Record

# Rates follow the state's calendar, which has up to this many days off in a row while the exchange trades.
_RATE_HOLIDAYS = 7


@dataclass
class Report:
    added: int = 0
    revised: int = 0
    prices: list[Price] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)  # failures that bear on no price of the range
    gaps: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)  # contracts that are due, yet have no usable price


class Backfill:
    def __init__(self, app: App, first: date, last: date, assets: Sequence[str], track: Track = iter) -> None:
        if first > app.today():
            raise InputError(f"--from {first} is in the future")
        self._app, self._first, self._last, self._assets = app, first, last, assets
        self._until = min(last, app.today())
        self._gathering = Gathering(app, track, self._is_needless)
        self._report = Report()
        self._faults: Faults = {}

    def run(self, publish: bool = False) -> Report:
        app, gathering, report = self._app, self._gathering, self._report
        if publish and (lost := leadership.lost_event(app.db)):
            raise InputError(lost)
        references = plan.reference_series(app, self._assets)
        gathering.exhaust(lambda: (Request(name, self._first, self._until) for name in references))
        # A description can choose the edition of a rule, and so what that needs.
        due = [fixing.contract for fixing in self._fixings() if fixing.execution_date <= self._until]
        gathering.exhaust(lambda: (plan.description(app, contract) for contract in due))
        gathering.exhaust(self._requests)
        fixings = self._fixings()
        for fixing in fixings:
            if self._first <= fixing.execution_date <= self._last or self._was_due_in_range(fixing):
                with isolated(fixing.contract, self._faults):
                    self._record(fixing.contract, publish)
        needs = [(fixing.contract, need) for fixing in fixings for need in fixing.needs]
        readers = {name: (contract, need.day) for contract, need in reversed(needs) for name in need.series}
        for result in gathering.results.values():
            report.added += result.added
            report.revised += result.revised
            # The contract that it was fetched for may have met a fault since.
            reader = readers.get(result.request.series)
            if reader and result.request.kind in DAILY_KINDS and not result.error and not result.remark:
                report.gaps += self._gaps(result.request, *reader)
        report.failures = [*gathering.failures, *described(self._faults)]
        report.passed_over = gathering.passed_over
        return report

    def _is_needless(self, request: Request) -> bool:
        """Listings hold only live contracts, and the shipped calendar is known, so old history needs neither."""
        is_old = self._last < min(self._app.today() - 31 * DAY, shipped_exceptions().known_until)
        return is_old and request.kind in (Kind.CALENDAR, Kind.LISTINGS, Kind.ICE_EXPIRIES)

    def _fixings(self) -> list[Fixing]:
        """The contracts of the range, and the next of each asset, whose series run through the range too."""
        app, first, faults, fixings = self._app, self._first, self._faults, []
        with app.db.read() as tx:
            facts = StoredFacts(tx)
            for asset in self._assets:
                for contract, _ in plan.from_month_before(app, facts, asset, first, self._until, faults):
                    with isolated(contract, faults):
                        fixings.append(settle.compute(app, facts, contract).fixing)
        wanted = (fixing for fixing in fixings if fixing.execution_date >= first)
        return sorted(wanted, key=lambda fixing: (fixing.execution_date, fixing.contract))

    def _was_due_in_range(self, fixing: Fixing) -> bool:
        sessions = fixing.worksheet().detail.sessions
        return any(self._first <= session.date <= self._last for session in sessions)

    def _requests(self) -> list[Request]:
        app = self._app
        with app.db.read() as tx:
            facts = StoredFacts(tx)
            tick_days, candles = plan.tick_days(app, facts), facts.names(Kind.SHARE_CANDLES)
        requests: list[Request] = []
        for fixing in self._fixings():
            for need in fixing.needs:
                days = (day for day in tick_days if self._first <= day <= self._last or day == need.day)
                due = fixing.execution_date <= self._until
                requests += plan.requests(app, need, self._first, self._until, due, days)
                requests += plan.fillers(need)
                requests += plan.candles_again(need, candles) if need.due <= app.clock.now() else []
        return requests

    def _record(self, contract: Contract, publish: bool) -> None:
        app, unread = self._app, self._unread_in_the_folder(contract)
        with app.db.write() as tx:
            facts = StoredFacts(tx)
            computed = settle.compute(app, facts, contract)
            fixing = computed.fixing
            unmet = [need for need in fixing.needs if not need.met and need.due <= computed.case.now]
            # History that we failed to fetch was still published: a fallback for it would be a wrong price.
            has_failed = any(self._has_failed(facts, need) for need in unmet)
            latest = prices.find_latest(tx, contract.code)
            is_released = latest is not None and latest.usable
            if unread and fixing.status is not Status.PENDING and not is_released:
                raise InputError(f"{unread}, and run the backfill again")
            if not has_failed or is_released:
                latest = settle.record(app, tx, computed, publish)
            released = latest if latest and latest.status.usable else None
            would = settle.compute(app, facts, contract, accept_late=True).fixing if released else fixing
        if released:
            self._report_released(released, would)
        else:
            self._report_unreleased(fixing, latest, has_failed)
        if not (latest and latest.status in (Status.FINAL, Status.OVERRIDE)):
            self._report.missing += [self._describe_missing(contract, need) for need in unmet]

    def _has_failed(self, facts: StoredFacts, need: Need) -> bool:
        """A reply from before the cut-off, such as a cache's copy, does not show that the value missed it."""
        results, now = self._gathering.results_for(need), self._app.clock.now()
        replies = filter(None, (facts.last_request(result.request.series, now) for result in results))
        told = [sources_time(self._app.clock), *(reply.made_at for reply in replies)]
        is_too_early = min(told) < need.cutoff <= now
        return is_too_early or any(result.error for result in results)

    def _unread_in_the_folder(self, contract: Contract) -> str | None:
        """What to tell the operator, if `ice_dir` may have a value for the contract that is not stored."""
        folder = self._app.settings.ice_dir
        if not folder or not self._app.catalogue.terms(contract).ice:
            return None
        if not folder.exists():
            with self._app.db.read() as tx:
                was_used = str(folder.absolute()) in state.get(tx, state.FOLDERS, [])
            return f"ice_dir is absent; mount or create {folder}" if was_used else None
        names = ", ".join(FolderFiles(self._app).unread(folder)[:5])
        advice = "start the daemon, or finish and import them, or remove them"
        return f"ice_dir has files that are not read yet ({names}); {advice}" if names else None

    def _report_released(self, record: Record, would: Fixing) -> None:
        self._report.prices.append(record)
        if settle.would_change(record, would):
            self._report.missing.append(
                f"{would.contract} stays at {record.price}, though the evidence now gives "
                f"{would.price or 'no price'} ({would.status}); to change it: fixings restate {would.contract}"
            )

    def _report_unreleased(self, fixing: Fixing, latest: Record | None, has_failed: bool) -> None:
        report, code = self._report, fixing.contract.code
        if has_failed:
            cause = "a source failed, or its reply is from before the cut-off"
            report.missing.append(f"{code} is not recorded, because {cause}; run the backfill again")
        else:
            report.prices.append(latest or fixing.summary())
        if fixing.status is not Status.PENDING:
            report.unusable.append(code)

    def _describe_missing(self, contract: Contract, need: Need) -> str:
        why = "".join(f" ({result.remark})" for result in self._gathering.results_for(need) if result.remark)
        if need.window and need.day < self._app.today():
            why += " (ISS keeps no archive of them)"
        return f"{contract} lacks the {need.label} for {need.day}{why}; to supply: {plan.remedy(need)}"

    def _gaps(self, request: Request, contract: Contract, day: date) -> Iterator[str]:
        """Runs of trading days in the range for which a daily series has no value. `contract` needs its `day`."""
        app, kind = self._app, request.kind
        first, last = self._first, min(request.last, app.today() - 2 * DAY)
        if kind is Kind.ICE_SETTLEMENTS:
            # Of an ICE contract, only the weeks up to the day that a price needs are of any use.
            first, last = max(first, day - LOOK_BACK), min(last, day)
        with app.db.read() as tx:
            facts = StoredFacts(tx)
            present = {value.day for value in facts.between(request.series, day_stamp(first), day_end(last))}
            market = app.catalogue.terms(contract).market
            calendar = ICE if kind is Kind.ICE_SETTLEMENTS else app.calendar(facts, market, last)
            gave_none = not facts.between(request.series, day_stamp(request.first), day_end(request.last))
        exact = gave_none or kind in (Kind.ICE_SETTLEMENTS, Kind.INDEX_CLOSES)
        shortest = 1 if exact else _RATE_HOLIDAYS + 1
        for is_present, days in groupby(calendar.days(first, last), present.__contains__):
            run = list(days)
            if not is_present and len(run) >= shortest:
                yield f"{request.series} has no value from {run[0]} to {run[-1]} ({len(run)} trading day(s))"
