"""The daemon's log: JSON lines on stderr."""

import json
import logging
from contextlib import suppress
from datetime import UTC, datetime
from select import select
from typing import TextIO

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


class _NeverWaiting(logging.StreamHandler[TextIO]):
    """If nobody reads the log and its pipe is full, a line is dropped, as waiting would stop the job that wrote it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, ValueError):  # A stream in memory has nothing to ask.
            if not select([], [self.stream], [], 0)[1]:
                return
        super().emit(record)


def start_logging(level: str) -> None:
    handler = _NeverWaiting()
    handler.setFormatter(_JsonLines())
    # Libraries log only errors: their other messages quote URLs, which may hold secrets.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("ingest").setLevel(level.upper())
