"""What is wrong now. Each kind has an entry in docs/runbook.md."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta

from fixings.calendars import MoexCalendar
from fixings.observations import Evidence, Kind, kind_of
from fixings.prices import Need, Status
from fixings.times import DAY, duration, moscow_date, readable
from ingest.intake import plan
from ingest.intake.collect import source_of
from ingest.pricing import settle
from ingest.watch.health import DeliveryHealth, SourceHealth
from ingest.watch.outlook import Standing
from store.alerts import Problem, Severity

KINDS = (
    *("late-input", "fallback", "provisional", "missing", "postponed", "changed-after-release"),
    *("jump", "disagreement", "date", "old-weights", "break", "unreconciled", "catalogue", "calendar"),
    *("source-unreachable", "source-blocked", "source-changed", "source-stale", "source-corrected"),
    *("bad-file", "delivery-stuck", "job-failing"),
)

_GRACE = timedelta(minutes=15)
_WARN_AT_MOST_BEFORE = timedelta(hours=6)
_CRITICAL_WITHIN = timedelta(minutes=30)
_STUCK_AFTER = timedelta(minutes=1)
_CALENDAR_NOTICE = timedelta(days=30)
CORRECTION_SHOWN_FOR = timedelta(hours=24)

_SIGNED = "--by NAME --reason TEXT"
_SERVICES = {"iss": "MOEX ISS", "ice": "ICE", "cbr": "the Bank of Russia"}

# Rows of these kinds change as a matter of course, and a change that matters shows in a contract's dates.
_NOT_VALUES = (
    Kind.LISTINGS,
    Kind.CALENDAR,
    Kind.ICE_MARKETS,
    Kind.ICE_EXPIRIES,
    Kind.STATUS_SNAPSHOTS,
    Kind.ACTIONS,
)

_FLAGS = {
    "jump": (
        "an input jumped",
        "Compare it with the source. If it is wrong, import the right value: `fixings import KIND FILE`.",
    ),
    "disagreement": (
        "two sources disagree",
        "Find out which is right, and import it: `fixings import KIND FILE`.",
    ),
    "date": (
        "a published date is not the rule's",
        "The published date is used. To confirm it or set another: "
        f"`fixings decide {{code}} --last-trade-date DATE {_SIGNED}`.",
    ),
    "old-weights": (
        "the index weights are old",
        "To supply newer ones: `fixings import index-weights FILE`.",
    ),
}


def _about(kind: str, severity: Severity, code: str, title: str, message: str, part: str = "") -> Problem:
    return Problem(f"{kind}:{code}:{part}", kind, severity, code, f"{code}: {title}", message)


def _sentences(notes: Iterable[str]) -> str:
    return "".join(f"{note[0].upper()}{note[1:]}. " for note in notes)


def all_problems(
    standings: Sequence[Standing],
    sources: Iterable[SourceHealth],
    corrections: Iterable[Evidence],
    calendar: MoexCalendar,
    now: datetime,
) -> Iterator[Problem]:
    """The problems of contracts, sources and the calendar. On a holiday nothing is late."""
    today = moscow_date(now)
    for standing in standings:
        yield from _contract_problems(standing, now, calendar)
    yield from _source_problems(sources, standings, now, calendar.is_trading_day(today))
    yield from _correction_problems(corrections)
    if calendar.is_trading_day(today):
        yield from _calendar_problems(calendar, today)


def _contract_problems(standing: Standing, now: datetime, calendar: MoexCalendar) -> Iterator[Problem]:
    fixing, code, today = standing.fixing, standing.fixing.contract.code, moscow_date(now)
    # What needs no further action is shown until the trading day after the release has ended.
    recent = today <= calendar.next(standing.settled_on)
    if standing.released:
        yield from _released_problems(standing, today, recent)
        yield from _reconciliation_problems(standing, recent)
    else:
        yield from _unreleased_problems(standing)
        for need in standing.awaited if calendar.is_trading_day(today) else ():
            yield from _late(code, need, now, fixing.status)
    for kind in dict.fromkeys(flag.kind for flag in fixing.flags if recent or not standing.released):
        title, advice = _FLAGS[kind]
        text = _sentences(flag.text for flag in fixing.flags if flag.kind == kind)
        advice = advice.format(code=code)
        yield _about(kind, "warning", code, title, f"{text}{advice}")


def _late(code: str, need: Need, now: datetime, status: Status) -> Iterator[Problem]:
    warn_from = max(need.due + min(_GRACE, (need.cutoff - need.due) / 4), need.cutoff - _WARN_AT_MOST_BEFORE)
    if warn_from <= now < need.cutoff and status is not Status.PROVISIONAL:
        left = need.cutoff - now
        yield _about(
            "late-input",
            "critical" if left <= _CRITICAL_WITHIN else "warning",
            code,
            f"still no {need.label} for {need.day}",
            f"It was due at {readable(need.due)}. The cut-off is in {duration(left)}, at {readable(need.cutoff)}; "
            f"then {need.otherwise}. To supply it: `{plan.remedy(need)}`.",
            need.label,
        )


def _supply(standing: Standing) -> str:
    return "".join(
        f"To supply the {need.label} for {need.day}: `{plan.remedy(need)}`. " for need in standing.awaited
    )


def _unreleased_problems(standing: Standing) -> Iterator[Problem]:
    # The record, not the computation: nothing is called missing while the daemon is still catching up.
    if standing.record is None or not settle.same_outcome(standing.record, standing.fixing):
        return
    fixing, code = standing.fixing, standing.fixing.contract.code
    why, by_hand = _sentences(fixing.notes), f"`fixings override {code} --price PRICE {_SIGNED}`"
    if fixing.status is Status.PROVISIONAL:
        advice = f"To sign it off: `fixings approve {code} --price {fixing.price} {_SIGNED}`."
        message = f"{why}Clearing gets no price until an operator acts. {_supply(standing)}{advice}"
        yield _about("provisional", "critical", code, f"the price {fixing.price} is provisional", message)
    elif fixing.status is Status.MISSING:
        message = (
            f"{why}Clearing gets no price until an operator acts. {_supply(standing)}To set one: {by_hand}."
        )
        yield _about("missing", "critical", code, "the cut-off has passed with no price", message)
    elif fixing.status is Status.POSTPONED:
        message = (
            f"{why}Clearing must not settle it yet; {fixing.last_trade_date} is tried next. If the exchange decides "
            f"otherwise: `fixings decide {code} --last-trade-date DATE --window HH:MM-HH:MM {_SIGNED}`."
        )
        title = f"the 75% condition failed, so expiry moves to {fixing.last_trade_date}"
        yield _about("postponed", "warning", code, title, message, str(fixing.last_trade_date))


def _released_problems(standing: Standing, today: date, recent: bool) -> Iterator[Problem]:
    record, would = standing.released, standing.fixing
    assert record
    code, price = record.contract, record.summary["price"]
    if record.status is Status.FALLBACK and recent:
        message = (
            f"{_sentences(record.summary['notes'])}Clearing may use it, and it stays as it is if the "
            "value comes later. "
            f"{_supply(standing)}To change the price then: `fixings restate {code} {_SIGNED}`."
        )
        yield _about("fallback", "warning", code, f"released at {price} by fallback", message)
    if settle.would_change(record, would):
        change = f"`fixings restate {code} --price {would.price} {_SIGNED}`" if would.status.usable else None
        message = (
            f"It is released at {price} ({record.status}). Late or corrected input gives {would.price or 'no price'} "
            f"({would.status}). {_sentences(would.notes)}Nothing changes until an operator acts. "
            + (f"To issue the new price: {change}. " if change else "")
            + f"To keep this one: `fixings override {code} --price {price} {_SIGNED}`."
        )
        severity: Severity = (
            "critical" if today == standing.execution and str(would.price) != price else "warning"
        )
        title = f"the evidence now gives {would.price or 'no price'}, but {price} is released"
        yield _about("changed-after-release", severity, code, title, message, str(would.price))


def _reconciliation_problems(standing: Standing, recent: bool) -> Iterator[Problem]:
    code, compared = standing.fixing.contract.code, standing.reconciliation
    if compared is None and not recent:
        message = (
            "ISS has not given the exchange's own price, so nothing has confirmed ours. To try again: "
            f"`fixings reconcile {code}`; to supply it: `fixings import futures-settlements FILE`."
        )
        yield _about("unreconciled", "warning", code, "the price is not reconciled", message)
    elif compared and compared["result"] == "break" and not compared["seen_by_operator"]:
        ours, theirs = compared["ours"], compared["theirs"]
        matches = "".join(f"It would match with {each}. " for each in compared["would_match"])
        message = (
            f"Ours less theirs is {compared['difference']}. {matches}{_sentences(compared['notes'])}"
            f"Our price stays as it is. See `fixings reconcile {code}`. To take theirs, or with {ours} to keep "
            f"ours: `fixings override {code} --price {theirs} {_SIGNED}`."
        )
        severity: Severity = "critical" if compared["their_date"] == compared["execution_date"] else "warning"
        yield _about("break", severity, code, f"we released {ours}; the exchange has {theirs}", message)


def _source_problems(
    health: Iterable[SourceHealth], standings: Sequence[Standing], now: datetime, is_trading_day: bool
) -> Iterator[Problem]:
    """One problem for each service and way of failing. On a holiday, silence from a source is no problem."""
    troubled: dict[tuple[str, str], list[SourceHealth]] = defaultdict(list)
    for each in health:
        if each.state in ("blocked", "changed") or (
            is_trading_day and each.state in ("unreachable", "stale")
        ):
            troubled[each.state, source_of(each.series)].append(each)
    for (state, source), affected in troubled.items():
        names = {each.series for each in affected}
        waiting = [
            (need, each)
            for each in standings
            if not each.released
            for need in each.awaited
            if names & set(need.series)
        ]
        message = " ".join(f"{each.series}: {_symptom(each)}." for each in affected)
        severity: Severity = "warning"
        if coming := [(need, each) for need, each in waiting if need.cutoff > now]:
            need, first = min(coming, key=lambda pair: pair[0].cutoff)
            severity = "critical" if first.execution == moscow_date(now) else "warning"
            message += (
                f" {first.fixing.contract} needs the {need.label} in {duration(need.cutoff - now)}; without it, "
                f"{need.otherwise}. To supply it from a file: `{plan.remedy(need)}`."
            )
        what = {"blocked": "is blocking us", "changed": "answers in a shape that we cannot read"}.get(
            state, f"is {state}"
        )
        title = f"{_SERVICES[source][0].upper()}{_SERVICES[source][1:]} {what}"
        message += " To check the routes: `fixings doctor`."
        yield Problem(f"source-{state}:{source}", f"source-{state}", severity, None, title, message)


def _symptom(health: SourceHealth) -> str:
    if health.state == "stale" or health.last_request is None:
        return f"the newest value is of {health.newest.date()}" if health.newest else "it has given no value"
    return health.last_request.detail


def _correction_problems(corrections: Iterable[Evidence]) -> Iterator[Problem]:
    for item in corrections:
        if kind_of(item.series) not in _NOT_VALUES:
            who = _SERVICES.get(item.source, "an imported file")
            message = (
                f"{item.revised} stored value(s) changed; the first: {item.detail}. Both are kept, and the new one is "
                "used from now on. A released price that it bears on stays as it is, and raises an alert of its own. "
                "If the new value is wrong, import the right one: `fixings import KIND FILE`."
            )
            yield Problem(
                f"source-corrected:{item.id}",
                "source-corrected",
                "warning",
                None,
                f"A correction from {who}",
                message,
            )


def delivery_problems(
    health: Iterable[DeliveryHealth], now: datetime, trying_since: datetime
) -> Iterator[Problem]:
    for each in health:
        if each.since and now - max(each.since, trying_since) >= _STUCK_AFTER:
            message = (
                f"{each.waiting} event(s) have not reached clearing, the first for {duration(now - each.since)}: "
                f"{each.error or 'no answer yet'}. They are kept, and tried again in order until they arrive. Mend the "
                f"receiver, or have it read /v1/feed?after={each.delivered}; `fixings status` shows the progress."
            )
            yield Problem(
                f"delivery-stuck:{each.name}",
                "delivery-stuck",
                "critical",
                None,
                f"The {each.name} is stuck",
                message,
            )


def _calendar_problems(calendar: MoexCalendar, today: date) -> Iterator[Problem]:
    days = (today + offset * DAY for offset in range(_CALENDAR_NOTICE.days + 1))
    if unknown := next((day for day in days if not calendar.knows(day)), None):
        message = (
            f"Trading days from {unknown} on are not known, and ISS has not listed them. Only weekends and fixed-date "
            "holidays will be taken as closed, so an expiry may be dated wrongly. Check `fixings "
            "contracts` against the "
            f"exchange's list, and correct a date with `fixings decide CODE --last-trade-date DATE {_SIGNED}`."
        )
        yield Problem("calendar", "calendar", "warning", None, "The trading calendar is running out", message)


def catalogue_problems(differences: Sequence[str]) -> Iterator[Problem]:
    if differences:
        message = (
            f"{_sentences(differences)}Margin is computed from the catalogue, so correct the entry and restart; "
            "`fixings reconcile` checks it."
        )
        yield Problem(
            "catalogue",
            "catalogue",
            "warning",
            None,
            "The catalogue differs from the exchange's listing",
            message,
        )


def file_problem(name: str, cause: str) -> Problem:
    message = (
        f"{cause}. Nothing from it is stored. Replace or remove it, or import it with the option that the "
        "message names: "
        "`fixings import ice-settlements FILE`."
    )
    return Problem(
        f"bad-file:{name}", "bad-file", "warning", None, f"The ICE file {name} is refused", message
    )


def job_problem(name: str, cause: str) -> Problem:
    message = f"{cause}. Prices may be late while this lasts. See the daemon's log and `fixings doctor`."
    return Problem(
        f"job-failing:{name}", "job-failing", "critical", None, f"The job '{name}' keeps failing", message
    )
