"""This host's own set-up: trust, login, clock, store, folders and alert channels."""

import os
import ssl
from collections.abc import Iterator, Sequence
from pathlib import Path

from fixings.errors import FixingsError
from ingest.app import App
from ingest.doctor.check import Check
from ingest.doctor.routes import STATUSES
from ingest.intake.services import Services
from ingest.outbound.channels import channels
from sources.clock import host_time
from sources.errors import SourceError
from sources.iss.statuses import measure
from sources.iss.tables import read_table
from store import evidence
from store.leadership import POOLED, is_pooled_by_transaction, lost_event

MAX_SKEW_SECONDS = 5
_REAL_TIME_SECONDS = 60
_ADD_CA = "Set `extra_ca` to a PEM file of the CA that the source uses; for ISS, the Russian Trusted Root CA."
_NTP = "Up to 30 s off, cut-offs go by this host's clock: turn on NTP, as with `timedatectl set-ntp true`."
MOUNTS = Path("/proc/self/mounts")
_SHARED_FOLDERS = ("nfs", "nfs4", "cifs", "smb3", "9p", "afs", "fuse.sshfs")
_NETWORK_FILE_SYSTEMS = (*_SHARED_FOLDERS, "ceph", "glusterfs", "fuse.glusterfs", "lustre")


def check_host(app: App, services: Services, routes: Sequence[Check], test_alerts: bool) -> Iterator[Check]:
    yield _trust(app, routes)
    yield _login(app, routes)
    yield _clock(services, routes)
    yield _store(app)
    yield from _folder("drop_dir", app.settings.drop_dir, os.W_OK)
    yield from _folder("ice_dir", app.settings.ice_dir, os.R_OK)
    if app.settings.secret_is_short:
        remedy = "Make a longer one with: echo whsec_$(openssl rand -base64 32)"
        yield Check("webhook_secret", "note", "it has under 24 bytes, which is easy to guess", remedy)
    yield from _alerts(app, test_alerts)


def _folder(name: str, folder: Path | None, mode: int) -> Iterator[Check]:
    remedy = "Create the folder, and give the daemon's user access."
    if folder and os.access(folder, mode | os.X_OK) and folder.is_dir():
        yield Check(name, "ok", f"{folder} can be used")
    elif folder:
        yield Check(name, "FAIL", f"{folder} cannot be used", remedy)


def _trust(app: App, routes: Sequence[Check]) -> Check:
    settings, name = app.settings, "CA bundle"
    trusted = [] if settings.ca_bundle else ["the CAs that ship with requests"]
    for bundle in filter(None, (settings.ca_bundle, settings.extra_ca)):
        try:
            count = ssl.create_default_context(cafile=bundle).cert_store_stats()["x509"]
            trusted.append(f"{bundle} holds {count} certificate(s)")
        except OSError:
            return Check(name, "FAIL", f"{bundle} is not a PEM file of certificates", _ADD_CA)
    if refused := sum("TLS failed" in route.found for route in routes):
        return Check(name, "FAIL", f"{'; '.join(trusted)}; TLS failed on {refused} route(s)", _ADD_CA)
    return Check(name, "ok", "; ".join(trusted))


def _login(app: App, routes: Sequence[Check]) -> Check:
    settings, name = app.settings, "ISS login"
    remedy = "Check iss_token, or iss_user and iss_password, and that the subscription covers shares."
    delay = _measured_delay(routes)
    late = "" if delay is None else f"share statuses are measured at {delay} s late"
    if not (settings.iss_token or settings.iss_user):
        unmeasured = f"share statuses are taken as {settings.iss_delay_seconds} s late"
        return Check(name, "note", f"none is set; {late or unmeasured}")
    for route in routes:
        if "the login" in route.found or (route.name.startswith("ISS") and "status 401" in route.found):
            return Check(name, "FAIL", route.found, remedy)
    if delay is None:
        return Check(name, "note", "not tried, as no share statuses were fetched")
    if delay > _REAL_TIME_SECONDS:
        return Check(name, "FAIL", f"ISS serves delayed data in spite of the login: {late}", remedy)
    return Check(name, "ok", f"ISS serves real-time data: {late}")


def _measured_delay(routes: Sequence[Check]) -> int | None:
    for reading in (reading for route in routes if route.name == STATUSES for reading in route.readings):
        if measured := measure(read_table(reading.body, "marketdata"), reading.evidence.context["delay"]):
            return round(measured[1].total_seconds())
    return None


def _clock(services: Services, routes: Sequence[Check]) -> Check:
    """Against the time of ISS, or else of the Bank: the sources that may correct the daemon's clock."""
    name = "Clock"
    replies = (reading.evidence for route in routes[::-1] for reading in route.readings)
    urls = {reply.source: reply.url for reply in replies}
    for source, get in (("iss", services.iss_login.get), ("cbr", services.http.get)):
        try:
            told = get(urls[source], {}).server_time if source in urls else None
        except SourceError:
            continue
        if told is None:
            continue
        skew = (host_time(services.app.clock) - told).total_seconds()
        offset = f"{abs(skew):.0f} s {'ahead of' if skew > 0 else 'behind'} the source's"
        if abs(skew) > MAX_SKEW_SECONDS:
            return Check(name, "FAIL", offset, _NTP)
        return Check(name, "ok", offset)
    return Check(name, "note", "neither ISS nor the Bank of Russia told its time")


def _store(app: App) -> Check:
    try:
        with app.db.write() as tx:
            count = evidence.watermark(tx)
        is_pooled, lost = is_pooled_by_transaction(app.db), lost_event(app.db)
    except FixingsError as error:
        remedy = (
            "Check `db`: the folder or database must exist, this user must be able to write to it, "
            "and a PostgreSQL database must have the encoding UTF8."
        )
        return Check("Database", "FAIL", str(error), remedy)
    name = app.db.name
    if lost:
        return Check("Database", "FAIL", "it lacks an event, so the daemon will not start", f"{lost}.")
    if is_pooled:
        return Check("Database", "FAIL", f"{name} {POOLED}", "Point `db` at PostgreSQL's own port.")
    if app.db.is_sqlite and (system := _file_system(app.db.path)) in _NETWORK_FILE_SYSTEMS:
        warning = f"{name} is on a network file system ({system}), where SQLite's locks and log are not safe"
        return Check("Database", "note", warning, "Move the file to a local disk, or use PostgreSQL.")
    return Check("Database", "ok", f"{name} takes writes; it holds {count} piece(s) of evidence")


def _file_system(path: Path) -> str | None:
    """The type of the mount that holds a file."""
    try:
        lines = MOUNTS.read_text(errors="replace").splitlines()
    except OSError:
        return None
    mounts = {Path(point.replace(r"\040", " ")): system for _, point, system, *_ in map(str.split, lines)}
    return next((mounts[folder] for folder in path.resolve().parents if folder in mounts), None)


def _alerts(app: App, send: bool) -> Iterator[Check]:
    remedy = "Put Apprise URLs that this host can reach in `alert_urls`; docs/runbook.md has examples."
    try:
        configured = channels(app.settings)
    except FixingsError as error:
        yield Check("Alerts", "FAIL", str(error), remedy)
        return
    if not configured:
        yield Check("Alerts", "note", "no channel is set, so nobody is told of a problem", remedy)
    for channel in configured:
        name = f"Alerts, {channel.label}"
        if not send:
            yield Check(name, "ok", "the URL is valid; --test-alerts sends a message")
        elif channel.send_test():
            yield Check(name, "ok", "a test alert was accepted")
        else:
            yield Check(name, "FAIL", "a test alert was not accepted", remedy)
