"""The daemon as a process: the listening socket, signals, and a clean stop."""

import logging
import os
import signal
import sys
import time
from contextlib import ExitStack

from ingest.app import App
from ingest.daemon.api_process import ApiProcess
from ingest.daemon.logs import start_logging
from ingest.daemon.service import Service
from ingest.web.listener import listen

log = logging.getLogger(__name__)

_GRACE_SECONDS = 5


def run(app: App) -> None:
    """Serve, and lead when it is our turn, until SIGTERM or SIGINT."""
    assets = app.assets
    signals: list[int] = []
    service = Service(app)
    with ExitStack() as stack:
        stack.callback(_wind_down, service)
        listener = stack.enter_context(listen(app))
        start_logging(app.settings.log_level)
        host, port = listener.getsockname()[:2]
        api = ApiProcess(app, listener)
        stack.callback(api.stop)
        stack.callback(service.stop_work)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda received, _: signals.append(received))
        log.info("started", extra={"host": host, "port": port, "store": app.db.name, "assets": assets})
        if not app.settings.alert_urls:
            log.warning("no alert channel is set, so alerts are only stored and logged")
        if app.settings.secret_is_short:
            command = "echo whsec_$(openssl rand -base64 32)"
            log.warning(f"webhook_secret has under 24 bytes; make one with: {command}")
        # A delivery gives up the GIL at each query; by default it would then wait 5 ms behind a busy job.
        sys.setswitchinterval(0.001)
        service.start()
        while not signals:
            service.scheduler.follow_the_clock()
            api.tell(service.vitals())
            time.sleep(0.1)
    log.info("stopped")
    if any(job.running for job in service.jobs):
        os._exit(0)  # A job that hangs on a source can write nothing now, so leave without it.


def _wind_down(service: Service) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(job.running for job in service.jobs) and time.monotonic() < deadline:
        time.sleep(0.02)
    service.close()
