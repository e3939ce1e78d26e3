"""What is wrong with the service itself: its daemon, its deliveries, its calendar and its catalogue."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta

from fixings.calendars import MoexCalendar
from fixings.gate.checks import SIGNED
from fixings.prices import Status
from fixings.times import DAY, duration
from ingest.watch.delivery_health import DeliveryHealth
from ingest.watch.leader import Leader
from ingest.watch.problems.wording import Remark, counted, sentences, service_problem
from store.alerts import Problem, Severity
from store.rehearsals import Rehearsal

_STUCK_AFTER = timedelta(minutes=1)
_CALENDAR_NOTICE = timedelta(days=30)


def leader_problems(leader: Leader, unsent_notices: int) -> Iterator[Problem]:
    """No alert can be sent about either of these."""
    if not leader.alive:
        message = "Nothing is fetched, released, delivered or alerted on. Start it with `fixings daemon`."
        yield Remark("no-leader", "no-leader", "critical", None, leader.text, message)
    if unsent_notices:
        title = f"{counted(unsent_notices, 'alert notice')} not sent yet"
        message = "To try the channels: `fixings alerts --test`."
        yield Remark("unsent", "unsent", "warning", None, title, message)


def delivery_problems(
    health: Iterable[DeliveryHealth], now: datetime, trying_since: datetime
) -> Iterator[Problem]:
    for target in health:
        key = f"delivery-stuck:{target.name}"
        if target.forked:
            message = (
                f"{target.error}. Clearing may have settled on an event that this store has lost. Stop the daemon, and "
                "restore the backup again into an empty store with `fixings restore FILE --events PATH`."
            )
            title = f"The feed differs from what the {target.name} has had"
            yield service_problem("feed-forked", "critical", title, message, target.name)
        elif target.since and now - max(target.since, trying_since) >= _STUCK_AFTER:
            message = (
                f"{target.waiting} event(s) have not reached clearing, the first for {duration(now - target.since)}: "
                f"{target.error or 'no answer yet'}. They are kept, and tried again in order until they arrive. Mend "
                f"the receiver, or have it read /v1/feed?after={target.delivered}; `fixings status` shows the progress."
            )
            yield Problem(key, "delivery-stuck", "critical", None, f"The {target.name} is stuck", message)
        elif target.waiting:
            title = f"The {target.name} has {counted(target.waiting, 'event')} waiting"
            message = f"Clearing has not received everything: {target.error or 'no answer yet'}."
            yield Remark(key, "delivery-stuck", "warning", None, title, message)


def calendar_problems(calendar: MoexCalendar, today: date) -> Iterator[Problem]:
    days = (today + offset * DAY for offset in range(_CALENDAR_NOTICE.days + 1))
    if unknown := next((day for day in days if not calendar.knows(day)), None):
        message = (
            f"Trading days from {unknown} on are not known, and ISS has not listed them. Only weekends and fixed-date "
            "holidays will be taken as closed, so an expiry may be dated wrongly. Check `fixings contracts` against "
            f"the exchange's list, and correct a date with `fixings decide CODE --last-trade-date DATE {SIGNED}`."
        )
        yield service_problem("calendar", "warning", "The trading calendar is running out", message)


def catalogue_problems(differences: Sequence[str]) -> Iterator[Problem]:
    if differences:
        message = (
            f"{sentences(differences)}Margin is computed from the catalogue, so correct the entry and restart; "
            "`fixings reconcile` checks it."
        )
        title = "The catalogue differs from the exchange's listing"
        yield service_problem("catalogue", "warning", title, message)


def file_problem(name: str, cause: str) -> Problem:
    message = (
        f"{cause}. Nothing from it is stored, and it may hold a price. Replace or remove it, or import it with the "
        "option that the message names: `fixings import ice-settlements FILE`."
    )
    return service_problem("bad-file", "warning", f"The ICE file {name} is refused", message, name)


def job_problem(name: str, cause: str) -> Problem:
    message = f"{cause}. Prices may be late while this lasts. See the daemon's log and `fixings doctor`."
    return service_problem("job-failing", "critical", f"The job '{name}' keeps failing", message, name)


def clock_problem(skew: timedelta, is_corrected: bool) -> Problem:
    offset = f"{duration(skew)} {'ahead of' if skew > timedelta(0) else 'behind'}"
    effect = "Cut-offs and windows go by the sources' time meanwhile."
    if not is_corrected:
        effect = "That is too far to believe, or ISS has not told it, so cut-offs and windows still go by the host's."
    message = f"It is {offset} the time that they give. {effect} Turn on NTP: `timedatectl set-ntp true`."
    severity: Severity = "warning" if is_corrected else "critical"
    return service_problem("clock", severity, "The host's clock differs from the sources'", message)


def step_problem(step: timedelta) -> Problem:
    direction = "forward" if step > timedelta(0) else "back"
    message = (
        f"It has moved {duration(step)} {direction}, and no source has told the time. "
        "A cut-off must pass by both the old time and the new. If the new time is right, restart the daemon."
    )
    return service_problem("clock", "critical", "The host's clock has jumped", message, "step")


def rehearsal_problems(latest: Iterable[Rehearsal]) -> Iterator[Problem]:
    """A changed description has an alert of its own."""
    for rehearsal in latest:
        is_described_anew = any(clash.check == "description" for clash in rehearsal.contradictions)
        if rehearsal.status is not Status.FINAL and not is_described_anew:
            message = (
                f"Had {rehearsal.contract} expired on {rehearsal.rehearsed_on}, it would have been {rehearsal.status}. "
                f"{sentences(rehearsal.notes)}No price is affected. To try again: "
                f"`fixings rehearse --asset {rehearsal.asset} --date {rehearsal.rehearsed_on}`; "
                "to check the routes: `fixings doctor`."
            )
            title = f"The rehearsal of {rehearsal.asset} would not have been final"
            yield service_problem("rehearsal", "warning", title, message, rehearsal.asset)
