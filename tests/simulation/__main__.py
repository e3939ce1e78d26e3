import argparse
import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.simulation.run import simulate


def outcome(seed):
    logging.disable()
    with TemporaryDirectory() as folder:
        try:
            asset, statuses = simulate(seed, Path(folder))
        except AssertionError as error:
            print(f"seed {seed} FAILED: {error}", flush=True)
            return "FAILED"
    return f"{asset} {statuses[-1]}" + (" after postponement" if "postponed" in statuses[:-1] else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the daemon through seeded bad expiry days.")
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        outcomes = Counter(pool.map(outcome, range(options.first, options.first + options.seeds)))
    for name, number in sorted(outcomes.items()):
        print(f"{number:5}  {name}")
    print(f"{options.seeds - outcomes['FAILED']} seeds passed, {outcomes['FAILED']} failed")
    sys.exit(bool(outcomes["FAILED"]))
