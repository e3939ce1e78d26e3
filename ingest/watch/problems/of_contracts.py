"""What is wrong with a contract's price."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

from fixings.calendars import MoexCalendar
from fixings.contracts import Contract
from fixings.gate.checks import SIGNED
from fixings.gate.operator_guards import is_far
from fixings.inputs.ice_folder import UNFINISHED
from fixings.observations import Kind
from fixings.prices import Fixing, Need, Status
from fixings.times import duration, moscow_date, readable
from ingest.intake import plan
from ingest.pricing import settle
from ingest.pricing.reconcile import break_key
from ingest.watch.problems.wording import WARN_AT_MOST_BEFORE, Remark, sentences, ways_out
from ingest.watch.watchlist import ContractState
from store.alerts import Problem, Severity
from store.prices import Record

_NOT_YET_LATE = timedelta(minutes=2)
_GRACE = timedelta(minutes=15)
_CRITICAL_WITHIN = timedelta(minutes=30)

_FLAG_TITLES = {
    "jump": "an input jumped",
    "disagreement": "two sources disagree",
    "date": "a published date is not the rule's",
    "not-final": "the price is not on its way to become final",
    "old-weights": "the index weights are old",
}
_FLAG_ADVICE = {
    "jump": "Compare it with the source. If it is wrong, import the right value: `fixings import KIND FILE`.",
    "disagreement": "Find out which is right, and import it: `fixings import KIND FILE`.",
    "date": "`fixings dates {code}` shows the date in use. To confirm it or set another: "
    f"`fixings decide {{code}} --last-trade-date DATE {SIGNED}`.",
    "not-final": "It will be provisional unless the gap is filled. To supply what is missing: "
    "`fixings import trading-status FILE` or `fixings import index-ticks FILE`.",
    "old-weights": "To supply newer ones: `fixings import index-weights FILE`.",
}


def _about(
    kind: str, severity: Severity, code: str, title: str, message: str, part: str = "", alerts: bool = True
) -> Problem:
    problem_type = Problem if alerts else Remark
    return problem_type(f"{kind}:{code}:{part}", kind, severity, code, f"{code}: {title}", message)


def contract_problems(
    state: ContractState, now: datetime, calendar: MoexCalendar, others: Sequence[ContractState] = ()
) -> Iterator[Problem]:
    fixing, code, today = state.fixing, state.fixing.contract.code, moscow_date(now)
    # What needs no further action is shown until the trading day after the release has ended.
    recent = today <= calendar.next(state.settled_on)
    if state.released:
        yield from _released_problems(state, today, recent)
        yield from _reconciliation_problems(state, recent)
    else:
        yield from _unreleased_problems(state, now, others)
        yield from _coming_problems(state)
        yield from _filling_problems(state)
        for need in state.awaited:
            yield from _late(state, need, now, calendar.is_trading_day(today))
    for change in (clash for clash in fixing.contradictions if clash.check == "description"):
        message = (
            f"It was {change.against.figure} ({change.against.source}). It is now {change.used.figure}. "
            f"{'A price that is released stays as it is' if state.released else 'The price is held until you act'}. "
            f"{change.ways_out[change.remedy]}: `{change.remedy}`; if not, change the entry first."
        )
        title = "the exchange's description has changed"
        yield _about("description", "warning", code, title, message, change.remedy)
    # What holds a price has an alert of its own.
    held = {UNFINISHED, *(clash.check for clash in fixing.contradictions)}
    is_shown = recent or not state.released
    flags = (flag.kind for flag in fixing.flags if is_shown and flag.kind not in held)
    for kind in dict.fromkeys(flags):
        text = sentences(flag.text for flag in fixing.flags if flag.kind == kind)
        yield _about(kind, "warning", code, _FLAG_TITLES[kind], text + _FLAG_ADVICE[kind].format(code=code))


def _late(state: ContractState, need: Need, now: datetime, is_trading_day: bool) -> Iterator[Problem]:
    """An input shows as late soon after it is due, and alerts after a grace period."""
    fixing, left = state.fixing, need.cutoff - now
    warn_from = max(need.due + min(_GRACE, (need.cutoff - need.due) / 4), need.cutoff - WARN_AT_MOST_BEFORE)
    alerts = is_trading_day and warn_from <= now < need.cutoff and fixing.status is not Status.PROVISIONAL
    is_today = state.execution <= moscow_date(now) and fixing.status in (Status.PENDING, Status.POSTPONED)
    if alerts or (is_today and need.due + _NOT_YET_LATE <= now < state.last_cutoff):
        cutoff = f"is in {duration(left)}, at" if now < need.cutoff else "was at"
        severity: Severity = "critical" if alerts and left <= _CRITICAL_WITHIN else "warning"
        message = (
            f"It was due at {readable(need.due)}. The cut-off {cutoff} {readable(need.cutoff)}; "
            f"then {need.otherwise}. To supply it: `{plan.remedy(need)}`."
        )
        title = f"still no {need.label} for {need.day}"
        yield _about("late-input", severity, fixing.contract.code, title, message, need.label, alerts)


def _has_failed(fixing: Fixing) -> bool:
    return any(session.condition == "failed" for session in fixing.worksheet().detail.sessions)


def _approval_arguments(fixing: Fixing, others: Sequence[ContractState]) -> str:
    """The arguments that approve a price, and the others that are provisional on the very same inputs."""
    evidence, together = [used.evidence for used in fixing.inputs], [fixing]
    for other in (state.fixing for state in others if not state.released):
        is_provisional = other is not fixing and other.status is Status.PROVISIONAL
        if is_provisional and [used.evidence for used in other.inputs] == evidence:
            together.append(other)
    codes = " ".join(held.contract.code for held in together)
    return codes + "".join(f" --price {held.price}" for held in together)


def undescribed_problem(contract: Contract) -> Problem:
    message = (
        "Its rule has two editions, and the description chooses between them. Without one the previous close is "
        "used, which may be wrong. Check the exchange's page of the contract and pin `edition` in the catalogue; "
        "`fixings doctor` shows why the route fails."
    )
    return _about("undescribed", "warning", contract.code, "ISS gives no description", message)


def _supply(state: ContractState) -> str:
    steps = (f"To supply the {need.label} for {need.day}: `{plan.remedy(need)}`. " for need in state.awaited)
    return "".join(steps)


def _unreleased_problems(
    state: ContractState, now: datetime, others: Sequence[ContractState]
) -> Iterator[Problem]:
    fixing, code = state.fixing, state.fixing.contract.code
    # Only the record alerts: nothing is called missing while the daemon is still catching up.
    recorded = state.record is not None and settle.same_outcome(state.record, fixing)
    why = sentences(fixing.notes)
    held = f"{why}Clearing gets no price until an operator acts."
    if fixing.status is Status.PROVISIONAL:
        advice = _supply(state) + ways_out(fixing)
        advice += f"To sign it off: `fixings approve {_approval_arguments(fixing, others)} {SIGNED}`."
        title = f"the price {fixing.price} is provisional"
        yield _about("provisional", "critical", code, title, f"{held} {advice}", alerts=recorded)
    elif fixing.status is Status.MISSING:
        advice = f"{_supply(state)}To set one: `fixings override {code} --price PRICE {SIGNED}`."
        title = "the cut-off has passed with no price" if recorded else "the price is missing"
        yield _about("missing", "critical", code, title, f"{held} {advice}", alerts=recorded)
    elif fixing.status is Status.POSTPONED:
        message = (
            f"{why}Clearing must not settle it yet; {fixing.last_trade_date} is tried next. If the exchange decides "
            f"otherwise: `fixings decide {code} --last-trade-date DATE --window HH:MM-HH:MM {SIGNED}`."
        )
        cause = "the 75% condition failed, so " if _has_failed(fixing) else ""
        title = f"{cause}expiry moves to {fixing.last_trade_date}"
        yield _about("postponed", "warning", code, title, message, str(fixing.last_trade_date), recorded)
    elif fixing.price or now >= state.last_cutoff:
        cutoff = readable(state.last_cutoff)
        message = f"Clearing has no price yet. The cut-off is {cutoff}; see the daemon's log."
        title = "the price is due and is not released"
        yield _about("unreleased", "critical", code, title, message, alerts=False)


def _filling_problems(state: ContractState) -> Iterator[Problem]:
    """A gap in the statuses that candles may yet fill calls nobody, but the day is not on track."""
    fixing, code = state.fixing, state.fixing.contract.code
    message = "Some time of the window has no statuses. The shares' own candles are being asked for it."
    if fixing.price is None and all(flag.kind != "not-final" for flag in fixing.flags):
        for need in (need for need in state.awaited if need.fillers or need.retries):
            yield _about("filling", "warning", code, f"the {need.label} have a gap", message, alerts=False)


def _coming_problems(state: ContractState) -> Iterator[Problem]:
    fixing, code = state.fixing, state.fixing.contract.code
    held_by = [clash.text for clash in fixing.contradictions if clash.check != "description"]
    if held_by and fixing.price is None:
        message = (
            f"{sentences(held_by)}Unless that is settled, the price will be "
            f"provisional on {fixing.execution_date}. {ways_out(fixing)}If it is right, approve the price then."
        )
        yield _about("will-be-held", "warning", code, "the price will be held", message)
    if recall := state.recall:
        message = (
            f"{sentences(recall.notes)}Clearing must not use it, and must undo whatever it has settled on it. "
            f"A new price is released on {fixing.execution_date}."
        )
        title = "the released price is recalled"
        yield _about("recalled", "warning", code, title, message, str(recall.recalls))


def _is_only_described_anew(released: Decimal | None, would: Fixing) -> bool:
    return would.price == released and [clash.check for clash in would.contradictions] == ["description"]


def _is_due_no_more(record: Record, state: ContractState) -> bool:
    """As when an input is withdrawn, or a late description chooses an edition whose window is still to come."""
    has_no_price = state.fixing.status in (Status.PENDING, Status.MISSING)
    return has_no_price and record.status is not Status.OVERRIDE and record.recorded_at <= state.basis.now


def _override(code: str, price: Decimal | None, *others: Decimal | None) -> str:
    insist = " --insist" if any(price and other and is_far(price, other) for other in others) else ""
    return f"`fixings override {code} --price {price}{insist} {SIGNED}`"


def _released_problems(state: ContractState, today: date, recent: bool) -> Iterator[Problem]:
    record, would = state.released, state.fixing
    assert record
    code = record.contract
    severity: Severity = "critical" if today == state.execution else "warning"
    if record.status is Status.FALLBACK and recent:
        message = (
            f"{sentences(record.notes)}Clearing may use it, and it stays as it is if the value comes later. "
            f"{_supply(state)}To change the price then: `fixings restate {code} {SIGNED}`."
        )
        yield _about("fallback", "warning", code, f"released at {record.price} by fallback", message)
    if settle.has_moved(record, would) and not _has_failed(would):
        yield _last_day_moved(record, would)
    elif _is_due_no_more(record, state):
        yield _price_unsupported(record, would, severity)
    elif settle.would_change(record, would) and not _is_only_described_anew(record.price, would):
        yield _price_changed(record, would, severity if would.price != record.price else "warning")


def _last_day_moved(record: Record, would: Fixing) -> Problem:
    code, price = record.contract, record.price
    message = (
        f"It is released at {price} for {record.execution_date}, and stays so until an operator acts. Check the "
        f"exchange's notice. To recall the price and release another on the new day: `fixings decide {code} "
        f"--last-trade-date {would.last_trade_date} {SIGNED}`. If the day has not moved, decide on "
        f"{record.last_trade_date} instead."
    )
    title = f"the last trading day has moved to {would.last_trade_date}, after the release"
    return _about("moved", "critical", code, title, message, str(would.last_trade_date))


def _price_unsupported(record: Record, would: Fixing, severity: Severity) -> Problem:
    code, price = record.contract, record.price
    known = {used.name for used in record.inputs}
    new = [
        f"{used.name} has come since, and gives {used.value}"
        for used in would.inputs
        if used.name not in known and used.series.startswith(Kind.DESCRIPTIONS)
    ]
    message = (
        f"It is released at {price} ({record.status}), but on the present evidence it would be {would.status}. "
        f"{sentences([*new, *would.notes])}Tell clearing that it is in doubt. `fixings explain {code}` shows both "
        f"workings. Once there is a new price: `fixings restate {code} {SIGNED}`. "
        f"To keep this one: {_override(code, price)}."
    )
    title = f"{price} is released, but the evidence no longer gives a price"
    return _about("changed-after-release", severity, code, title, message)


def _price_changed(record: Record, would: Fixing, severity: Severity) -> Problem:
    code, price = record.contract, record.price
    message = (
        f"It is released at {price} ({record.status}). Late or corrected input gives {would.price or 'no price'} "
        f"({would.status}). {sentences(would.notes)}Nothing changes until an operator acts. {ways_out(would)}"
    )
    if would.status.usable or (would.price and would.contradictions):
        message += f"To issue the new price: `fixings restate {code} --price {would.price} {SIGNED}`. "
    message += f"To keep this one: {_override(code, price, would.price)}."
    title = f"the evidence now gives {would.price or 'no price'}, but {price} is released"
    if would.price == price and would.contradictions:
        title = f"{price} is released, but the evidence now contradicts it"
    return _about("changed-after-release", severity, code, title, message, str(would.price))


def _reconciliation_problems(state: ContractState, recent: bool) -> Iterator[Problem]:
    code, compared = state.fixing.contract.code, state.reconciliation
    if compared is None and not recent:
        message = (
            "ISS has not given the exchange's own price, so nothing has confirmed ours. To try again: "
            f"`fixings reconcile {code}`; to supply it: `fixings import futures-settlements FILE`."
        )
        yield _about("unreconciled", "warning", code, "the price is not reconciled", message)
    elif compared and compared.result == "break" and not compared.seen_by_operator:
        ours, theirs = compared.ours, compared.theirs
        matches = "".join(f"It would match with {reading}. " for reading in compared.would_match)
        message = (
            f"Ours less theirs is {compared.difference}. {matches}{sentences(compared.notes)}"
            f"Our price stays as it is. See `fixings reconcile {code}`. To take theirs: "
            f"{_override(code, theirs, state.fixing.price)}. "
            f"To keep ours: {_override(code, ours, theirs, state.fixing.price)}."
        )
        severity: Severity = "critical" if compared.their_date == compared.execution_date else "warning"
        problem = _about("break", severity, code, f"we released {ours}; the exchange has {theirs}", message)
        yield replace(problem, key=break_key(code, ours, theirs))
