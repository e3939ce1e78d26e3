"""The state of the whole service, read from the store. `status`, the console and the metrics all show this."""

from datetime import datetime, timedelta

from fixings.prices import Need, Status
from fixings.times import day_or_time, duration, iso, readable
from ingest.app import App
from ingest.watch import health, outlook, problems
from ingest.watch.outlook import Standing
from store import alerts, prices, state
from store.facts import StoredFacts
from store.prices import Json

LEADER = "leader"  # the state key of the leader's last sign of life
_SILENT_AFTER = timedelta(seconds=45)


def overview(app: App) -> Json:
    now = app.clock.now()
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        standings = [
            outlook.standing(app, tx, facts, each) for each in outlook.watched_contracts(app, tx, facts)
        ]
        standings.sort(key=lambda each: (each.execution, each.fixing.contract))
        sources = health.sources_health(app, tx, standings)
        daemon = _daemon(state.get(tx, LEADER), now)
        open_alerts = alerts.open_alerts(tx)
        # With no daemon to raise alerts, what is wrong must still show.
        current = (
            []
            if daemon["alive"]
            else list(problems.all_problems(standings, sources, (), app.calendar(facts), now))
        )
        attention = [
            {
                "severity": each.severity,
                "kind": each.kind,
                "contract": each.contract,
                "title": each.title,
                "message": each.message,
            }
            for each in {each.key: each for each in (*open_alerts, *current)}.values()
        ]
        if not daemon["alive"]:
            message = "Nothing is fetched, released, delivered or alerted on. Start it with `fixings daemon`."
            attention.insert(
                0,
                {
                    "severity": "critical",
                    "kind": "no-leader",
                    "contract": None,
                    "title": daemon["text"],
                    "message": message,
                },
            )
        return {
            "now": iso(now),
            "daemon": daemon,
            "attention": sorted(attention, key=lambda each: each["severity"] != "critical"),
            "expiries": [_expiry(each, now) for each in standings],
            "sources": [_source(each, now) for each in sources],
            "deliveries": [
                {"name": each.name, "delivered": each.delivered, "waiting": each.waiting, "error": each.error}
                for each in health.deliveries_health(app, tx)
            ],
            "alerts": [each.document() for each in open_alerts],
            "unsent_notices": alerts.count_unsent(tx, state.get(tx, LEADER, {}).get("channels", ())),
            "last_seq": prices.last_seq(tx),
        }


def _daemon(sign: Json | None, now: datetime) -> Json:
    if sign is None:
        return {"alive": False, "host": None, "seen_at": None, "text": "No daemon has run on this store"}
    seen = datetime.fromisoformat(sign["seen_at"])
    alive = abs(now - seen) < _SILENT_AFTER and not sign.get("stopped")
    text = f"The daemon on {sign['host']} leads" if alive else f"No daemon has led since {readable(seen)}"
    return {"alive": alive, "host": sign["host"], "seen_at": sign["seen_at"], "text": text}


def _expiry(standing: Standing, now: datetime) -> Json:
    shown = standing.released.summary if standing.released else standing.fixing.document()
    needs = standing.fixing.needs
    coming = [
        need.cutoff for need in standing.awaited or needs if need.cutoff > now and not standing.released
    ]
    # A usable price that is not recorded yet is still on its way to clearing.
    status = Status.PENDING.value if shown["usable"] and not standing.released else shown["status"]
    return {key: shown[key] for key in ("contract", "price", "unit", "last_trade_date", "execution_date")} | {
        "status": status,
        "released": standing.released is not None,
        "cutoff": iso(min(coming)) if coming else None,
        "time_left": duration(min(coming) - now) if coming else None,
        "last_cutoff": iso(max(need.cutoff for need in needs)),
        "needs": [_need(need, now) for need in needs],
    }


def _need(need: Need, now: datetime) -> Json:
    if need.met:
        text = "in"
    elif now < need.due:
        text = f"due at {readable(need.due)}"
    else:
        text = (
            f"late; cut-off in {duration(need.cutoff - now)}" if now < need.cutoff else "missed its cut-off"
        )
    times = {"due": iso(need.due), "cutoff": iso(need.cutoff)}
    return {
        "input": need.label,
        "date": str(need.day),
        "met": need.met,
        "late": not need.met and now >= need.due,
        "state": text,
    } | times


def _source(source: health.SourceHealth, now: datetime) -> Json:
    request, newest = source.last_request, source.newest
    return {
        "series": source.series,
        "state": source.state,
        "ok": source.state in ("ok", "not asked yet", "retrying"),
        "newest": newest and day_or_time(newest),
        "asked_at": request and iso(request.learnt_at),
        "asked_ago": request and f"{duration(now - request.learnt_at)} ago",
        "detail": request.detail if request and not request.outcome.answered else "",
    }
