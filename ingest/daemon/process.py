"""The daemon as a process: logs, the listening socket, signals, and a clean stop."""

import json
import logging
import os
import signal
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime

from fixings.errors import FixingsError
from ingest.app import App
from ingest.daemon.api_process import ApiProcess
from ingest.daemon.service import Service
from ingest.web.listener import listen

log = logging.getLogger(__name__)

_GRACE_SECONDS = 5
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def _start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    # Libraries log only errors: their other messages quote URLs, which may hold secrets.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("ingest").setLevel(level.upper())


def run(app: App) -> None:
    """Serve, and lead when it is our turn, until SIGTERM or SIGINT."""
    assets = app.assets
    signals: list[int] = []
    service = Service(app)
    with ExitStack() as stack:
        stack.callback(_wind_down, service)
        with listen(app) as listener:
            _start_logging(app.settings.log_level)
            host, port = listener.getsockname()[:2]
            api = ApiProcess(app, listener, in_child=service.let_go)
        stack.callback(api.stop)
        stack.callback(service.stop_work)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda received, _: signals.append(received))
        log.info("started", extra={"host": host, "port": port, "store": app.db.name, "assets": assets})
        if not app.settings.alert_urls:
            log.warning("no alert channel is set, so alerts are only stored and logged")
        # A delivery gives up the GIL at each query; by default it would then wait 5 ms behind a busy job.
        sys.setswitchinterval(0.001)
        service.scheduler.start()
        while not signals and api.tell(service.vitals()):
            time.sleep(0.1)
    log.info("stopped")
    if any(job.running for job in service.jobs):
        # Python would wait for a job that hangs on a source. It can write nothing now, so leave without it.
        os._exit(0 if signals else 1)
    if not signals:
        raise FixingsError("the API's process ended, so the daemon has stopped")


def _wind_down(service: Service) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(job.running for job in service.jobs) and time.monotonic() < deadline:
        time.sleep(0.02)
    service.close()
