"""This host's own set-up: trust, login, clock, store, folders and alert channels."""

import os
import ssl
from collections.abc import Iterator, Sequence
from email.utils import parsedate_to_datetime

from fixings.errors import FixingsError
from ingest.app import App
from ingest.doctor.check import Check
from ingest.doctor.routes import STATUSES
from ingest.intake.services import Services
from ingest.outbound.channels import channels
from sources.errors import SourceError
from store import evidence

MAX_SKEW_SECONDS = 5


def check_host(app: App, services: Services, routes: Sequence[Check], test_alerts: bool) -> Iterator[Check]:
    yield _trust(app, routes)
    yield _login(app, routes)
    yield _clock(services, routes)
    yield _store(app)
    for name, folder, mode in (
        ("drop_dir", app.settings.drop_dir, os.W_OK),
        ("ice_dir", app.settings.ice_dir, os.R_OK),
    ):
        if folder and folder.is_dir() and os.access(folder, mode):
            yield Check(name, "ok", f"{folder} can be used")
        elif folder:
            yield Check(
                name,
                "FAIL",
                f"{folder} cannot be used",
                "Create the folder, and give the daemon's user access.",
            )
    yield from _alerts(app, test_alerts)


def _trust(app: App, routes: Sequence[Check]) -> Check:
    bundle, name = app.settings.ca_bundle, "CA bundle"
    remedy = "Set `ca_bundle` to a PEM file that holds the usual CAs and the one that the source uses."
    found = "the CAs that ship with requests"
    if bundle:
        try:
            count = ssl.create_default_context(cafile=bundle).cert_store_stats()["x509"]
            found = f"{bundle} holds {count} certificate(s)"
        except OSError:
            return Check(name, "FAIL", f"{bundle} is not a PEM file of certificates", remedy)
    if refused := sum("TLS failed" in each.found for each in routes):
        return Check(name, "FAIL", f"{found}; TLS failed on {refused} route(s)", remedy)
    return Check(name, "ok", found)


def _login(app: App, routes: Sequence[Check]) -> Check:
    settings, name = app.settings, "ISS login"
    remedy = "Check iss_token, or iss_user and iss_password, and that the subscription covers shares."
    if not (settings.iss_token or settings.iss_user):
        return Check(
            name, "note", f"none is set, so share statuses are taken as {settings.iss_delay_seconds} s late"
        )
    if failed := next(
        (
            each
            for each in routes
            if "the login" in each.found or (each.name.startswith("ISS") and "status 401" in each.found)
        ),
        None,
    ):
        return Check(name, "FAIL", failed.found, remedy)
    readings = [reading for each in routes if each.name == STATUSES for reading in each.readings]
    if not readings:
        return Check(name, "note", "not tried, as no share statuses were fetched")
    if readings[0].evidence.context["delay"]:
        return Check(name, "FAIL", "ISS serves delayed data in spite of the login", remedy)
    return Check(name, "ok", "ISS serves real-time data")


def _clock(services: Services, routes: Sequence[Check]) -> Check:
    """Against the Date header of the first route that answered."""
    name = "Clock"
    for url in [reading.evidence.url for each in routes for reading in each.readings][:1]:
        try:
            reply = (
                services.iss_login.get(url, {})
                if url.startswith(services.app.settings.iss_url)
                else services.http.get(url)
            )
            skew = (reply.received_at - parsedate_to_datetime(reply.headers.get("Date", ""))).total_seconds()
        except (SourceError, ValueError, TypeError):
            break
        found = f"{abs(skew):.0f} s {'ahead of' if skew > 0 else 'behind'} the source's"
        if abs(skew) > MAX_SKEW_SECONDS:
            return Check(
                name,
                "FAIL",
                found,
                "Cut-offs go by this host's clock: turn on NTP, as with `timedatectl set-ntp true`.",
            )
        return Check(name, "ok", found)
    return Check(name, "note", "no source told its time")


def _store(app: App) -> Check:
    try:
        with app.db.write() as tx:
            count = evidence.watermark(tx)
    except FixingsError as error:
        remedy = "Check `db`: the folder or database must exist, and this user must be able to write to it."
        return Check("Database", "FAIL", str(error), remedy)
    return Check("Database", "ok", f"{app.db.name} takes writes; it holds {count} piece(s) of evidence")


def _alerts(app: App, send: bool) -> Iterator[Check]:
    remedy = "Put Apprise URLs that this host can reach in `alert_urls`; docs/runbook.md has examples."
    try:
        found = channels(app.settings)
    except FixingsError as error:
        yield Check("Alerts", "FAIL", str(error), remedy)
        return
    if not found:
        yield Check("Alerts", "note", "no channel is set, so nobody is told of a problem", remedy)
    for channel in found:
        name = f"Alerts, {channel.label}"
        if not send:
            yield Check(name, "ok", "the URL is valid; --test-alerts sends a message")
        elif channel.send_test():
            yield Check(name, "ok", "a test alert was accepted")
        else:
            yield Check(name, "FAIL", "a test alert was not accepted", remedy)
