"""The daemon as a process: logs, the listening socket, signals, and a clean stop."""

import json
import logging
import os
import sys
import time
from datetime import UTC, datetime

from ingest.app import App
from ingest.daemon.service import Service
from ingest.feed.server import listen, serve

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
    _ = app.assets
    service = Service(app)
    try:
        with listen(app) as listener:
            _start_logging(app.settings.log_level)
            # A job gives up the interpreter at each query; by default it would then wait 5 ms behind the API.
            sys.setswitchinterval(0.0005)
            host, port = listener.getsockname()[:2]
            log.info(
                "started", extra={"host": host, "port": port, "store": app.db.name, "assets": app.assets}
            )
            if not app.settings.alert_urls:
                log.warning("no alert channel is set, so alerts are only stored and logged")
            serve(app, listener, service, on_start=service.scheduler.start)
    finally:
        service.stop_work()
        deadline = time.monotonic() + _GRACE_SECONDS
        while any(job.running for job in service.jobs) and time.monotonic() < deadline:
            time.sleep(0.02)
        service.close()
    log.info("stopped")
    if any(job.running for job in service.jobs):
        # Python would wait for a job that hangs on a source. It can write nothing now, so leave without it.
        os._exit(0)
    app.db.close()
