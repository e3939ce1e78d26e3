"""Timing whole processes."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tests.support import NOWHERE

FIXINGS = str(Path(sys.executable).with_name("fixings"))

# The peak is read by a small parent, because a child starts with the peak of the process that forked it.
_MEASURING = """
import resource, subprocess, sys, time
began = time.perf_counter()
code = subprocess.run(sys.argv[1:]).returncode
print(code, time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def script(text, *arguments):
    return [sys.executable, "-c", text, *map(str, arguments)]


def once(command, **settings):
    """Run a command in an empty folder, where it makes its own database."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("FIXINGS_")}
    env |= {f"FIXINGS_{name.upper()}": str(value) for name, value in (NOWHERE | settings).items()}
    with TemporaryDirectory() as folder:
        ran = subprocess.run(
            script(_MEASURING, *command), cwd=folder, env=env, capture_output=True, text=True
        )
    *output, last = ran.stdout.splitlines()
    code, seconds, kilobytes = last.split()
    assert code == "0", ran.stdout + ran.stderr
    return Run(float(seconds), int(kilobytes) * 1024 / 1e6, "\n".join(output))


def in_turns(commands, rounds=5, **settings):
    """Each command's runs. They take turns, so that a slow spell of the machine falls on all alike."""
    runs = [[once(command, **settings) for command in commands] for _ in range(rounds)]
    return list(zip(*runs, strict=True))


def typical(runs):
    return median(each.seconds for each in runs)


def against(measure, ours, theirs, target, limit):
    ratio = ours / theirs
    return (
        measure,
        f"{ours:.3f} s against {theirs:.3f} s, ratio {ratio:.2f}",
        target,
        limit and ratio <= limit,
    )


def growth(what, small, large):
    times = typical(large) / typical(small)
    peak = max(each.megabytes for each in large)
    yield (
        f"{what}, time",
        f"{typical(large):.1f} s, {times:.1f} times as long",
        "at most 12 times",
        times <= 12,
    )
    yield f"{what}, peak memory", f"{peak:.0f} MB", "under 200 MB", peak < 200
