"""The daemon's log."""

import subprocess
import sys

WRITER = """
import logging
from ingest.daemon.logs import start_logging
start_logging("info")
for _ in range(20_000):
    logging.getLogger("ingest").info("fetched")
"""


def test_a_log_that_nobody_reads_stops_no_job():
    with subprocess.Popen([sys.executable, "-c", WRITER], stderr=subprocess.PIPE) as writer:
        try:
            assert writer.wait(60) == 0
        finally:
            writer.kill()
        assert b'"event": "fetched"' in writer.stderr.readline()
