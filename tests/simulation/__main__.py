import argparse
import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from ingest.cli import tune_collector
from tests.simulation.run import scratch, simulate


def prepare():
    logging.disable()
    tune_collector()


def outcome(root, seed):
    try:
        asset, statuses = simulate(seed, Path(root, str(os.getpid())))
    except Exception as error:
        print(
            f"seed {seed} FAILED: {error if isinstance(error, AssertionError) else repr(error)}", flush=True
        )
        return "FAILED"
    before = [each for each in ("postponed", "provisional") if each in statuses[:-1] and each != statuses[-1]]
    return f"{asset} {statuses[-1]}" + (f" after {before[0]}" if before else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the daemon through seeded bad expiry days.")
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    with scratch() as root, ProcessPoolExecutor(options.workers, initializer=prepare) as pool:
        outcomes = Counter(pool.map(partial(outcome, root), seeds))
    for name, number in sorted(outcomes.items()):
        print(f"{number:5}  {name}")
    print(f"{options.seeds - outcomes['FAILED']} seeds passed, {outcomes['FAILED']} failed")
    sys.exit(bool(outcomes["FAILED"]))
