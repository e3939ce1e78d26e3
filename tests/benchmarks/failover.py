"""How long a standby takes to lead, on the PostgreSQL database that TEST_POSTGRES_URL names."""

import os
import signal
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.receivers import Daemon, scratch_schema
from tests.support import NOWHERE


def run():
    if not (server := os.environ.get("TEST_POSTGRES_URL")):
        yield "Failover", "not run; set TEST_POSTGRES_URL", "", None
        return
    for fault, number in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
        with TemporaryDirectory() as folder, scratch_schema(server) as url:
            daemons = []
            try:
                for role in ("leader", "standby"):
                    daemons.append(Daemon(Path(folder) / role, db=url, **NOWHERE))
                    daemons[-1].until(role)
                began = time.perf_counter()
                daemons[0].process.send_signal(number)
                daemons[1].until("leader")
                seconds = time.perf_counter() - began
            finally:
                for each in daemons:
                    each.kill()
        yield f"A standby leads after the leader is {fault}", f"{seconds:.1f} s", "within 15 s", seconds < 15
