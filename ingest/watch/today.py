"""Whether today's prices are safe, and if not, why. The console and `status` both open with this."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from fixings.times import moscow_date, readable
from ingest.app import App
from ingest.watch.status import overview
from store.prices import Json


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


class Concern(NamedTuple):
    severity: str
    kind: str
    contract: str | None
    title: str
    message: str
    raised_at: str | None = None  # if it is an open alert


class Verdict(NamedTuple):
    tone: Literal["ok", "waiting", "warning", "critical"]
    headline: str


def view(app: App) -> Json:
    found = overview(app)
    now = datetime.fromisoformat(found["now"])
    today, expiries = str(moscow_date(now)), found["expiries"]
    earlier = [each for each in expiries if each["released"] and each["execution_date"] < today]
    current = [
        each
        for each in expiries
        if each not in earlier and (each["execution_date"] <= today or each["status"] == "postponed")
    ]
    coming = [each for each in expiries if each not in earlier and each not in current]
    concerns = _concerns(found, current, now)
    return found | {
        "verdict": _verdict(concerns, current),
        "concerns": concerns,
        "current": current,
        "coming": coming,
        "earlier": earlier[::-1],
    }


def report(app: App) -> Json:
    """The overview with the verdict, as JSON values."""
    found = view(app)
    plain = {
        "verdict": found["verdict"]._asdict(),
        "attention": [each._asdict() for each in found["concerns"]],
    }
    return {
        key: value for key, value in found.items() if key not in ("concerns", "current", "coming", "earlier")
    } | plain


def _concerns(found: Json, current: Sequence[Json], now: datetime) -> list[Concern]:
    """The alerts, and what is wrong without one: an alert has a grace period, and needs a job that works."""
    raised = {each["title"]: each["raised_at"] for each in found["alerts"]}
    alerted = [Concern(**each, raised_at=raised.get(each["title"])) for each in found["attention"]]
    known = {(each.kind, each.contract) for each in alerted}
    own = [*filter(None, (_price_concern(each, now) for each in current)), *_queue_concerns(found)]
    every = alerted + [each for each in own if (each.kind, each.contract) not in known]
    return sorted(every, key=lambda each: each.severity != "critical")


def _price_concern(expiry: Json, now: datetime) -> Concern | None:
    code, status = expiry["contract"], expiry["status"]

    def about(severity: str, kind: str, title: str, message: str) -> Concern:
        return Concern(severity, kind, code, f"{code}: {title}", message)

    if status == "fallback":
        return about("warning", status, "released by fallback", "The last published value stood in.")
    if expiry["released"]:
        return None
    if status in ("provisional", "missing"):
        message = "Clearing gets no price until an operator acts."
        return about("critical", status, f"the price is {status}", message)
    if status == "postponed" and expiry["execution_date"] > str(moscow_date(now)):
        title = f"expiry moves to {expiry['execution_date']}"
        return about("warning", status, title, "Clearing must not settle it yet.")
    cutoff = datetime.fromisoformat(expiry["last_cutoff"])
    if expiry["price"] or now >= cutoff:
        message = f"Clearing has no price yet. The cut-off is {readable(cutoff)}; see the daemon's log."
        return about("critical", "unreleased", "the price is due and is not released", message)
    if late := [need["input"] for need in expiry["needs"] if need["late"]]:
        message = f"The price is not released. The next cut-off is in {expiry['time_left']}."
        return about("warning", "late-input", f"still no {' and no '.join(late)}", message)
    return None


def _queue_concerns(found: Json) -> Iterator[Concern]:
    for each in found["deliveries"]:
        if each["waiting"]:
            title = f"The {each['name']} has {counted(each['waiting'], 'event')} waiting"
            message = f"Clearing has not received everything: {each['error'] or 'no answer yet'}."
            yield Concern("warning", "delivery-stuck", None, title, message)
    if found["unsent_notices"]:
        title = f"{counted(found['unsent_notices'], 'alert notice')} not sent yet"
        yield Concern("warning", "unsent", None, title, "To try the channels: `fixings alerts --test`.")


def _verdict(concerns: Sequence[Concern], current: Sequence[Json]) -> Verdict:
    if critical := sum(each.severity == "critical" for each in concerns):
        return Verdict("critical", f"Not safe: {counted(critical, 'problem')} to act on")
    awaited = sum(not each["released"] for each in current)
    if concerns:
        state = f"{counted(awaited, 'price')} not released" if awaited else "Today's prices are released"
        warnings = f"{counted(len(concerns), 'warning')} to check"
        return Verdict("warning", f"{state if current else 'No price is due today'}; {warnings}")
    if awaited:
        return Verdict("waiting", f"On track: {counted(awaited, 'price')} still to come today")
    return Verdict("ok", "Today's prices are released" if current else "No price is due today")
