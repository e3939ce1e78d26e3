"""Every benchmark, with ours and the peers side by side: `python -m tests.benchmarks [NAME ...]`."""

import compileall
import os
import platform
import sys
from importlib import import_module

from tests.shared import ROOT

NAMES = (
    "importing",
    "fetching",
    "history",
    "latency",
    "mix_latency",
    "idle",
    "failover",
    "startup",
    "margin",
    "verifying",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark is named {min(unknown)}; they are {', '.join(NAMES)}")
print(
    f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores. All data is synthetic."
)
# An installed wheel is compiled, as the peers are, even where Python is told to write no bytecode.
for package in ("fixings", "sources", "store", "ingest"):
    compileall.compile_dir(ROOT / package, quiet=1)
missed = 0
for name in sys.argv[1:] or NAMES:
    for measure, result, target, met in import_module(f"tests.benchmarks.{name}").run():
        missed += met is False
        print(
            f"{ {True: 'met', False: 'MISSED', None: ''}[met]:6}  {measure}: {result}"
            + (f"  [{target}]" if target else ""),
            flush=True,
        )
sys.exit(bool(missed))
