"""`margin --positions --csv` against reading and rewriting the same file with one Decimal product a row.

Both run in this process, so start-up is left aside. They take turns, and the least processor time of each counts.
"""

import csv
import random
import time
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from ingest.app import App
from ingest.cli import run as command
from ingest.settings import Settings
from tests.support import NOWHERE

ROWS = 100_000
ROUNDS = 5
TARGET = 3

# Made-up settlement prices, and the tick.
CONTRACTS = {
    "SUGR-3.25": ("49.35", "0.01"),
    "SUGR-5.25": ("47.10", "0.01"),
    "RGBI-3.25": ("10150", "1"),
    "RGBI-6.25": ("10320", "1"),
    "MIX-3.25": ("268500", "25"),
    "MIX-6.25": ("279000", "25"),
    "MXI-3.25": ("2685.00", "0.05"),
    "WH4-3.25": ("17500", "10"),
}


def write_positions(path, accounts):
    """Half the rows are carried positions, and half are trades within 200 ticks of the settlement price."""
    chance = random.Random(1)
    names = [f"ACC{number % accounts:06}" for number in range(ROWS)]
    chance.shuffle(names)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["account", "contract", "quantity", "price"])
        for name in names:
            code, (price, tick) = chance.choice(list(CONTRACTS.items()))
            traded = Decimal(price) + chance.randint(-200, 200) * Decimal(tick)
            writer.writerow([name, code, chance.randint(-500, 500), chance.choice(["", traded])])


def rewrite(source, target):
    with (
        source.open(newline="", encoding="utf-8") as old,
        target.open("w", newline="", encoding="utf-8") as new,
    ):
        reader, writer, factor = csv.reader(old), csv.writer(new), Decimal("10.16")
        writer.writerow([*next(reader), "amount"])
        for row in reader:
            row.append(Decimal(row[2]) * factor)
            writer.writerow(row)


def fixings(app, target, *arguments):
    with target.open("w", encoding="utf-8") as out, redirect_stdout(out):
        assert command([str(each) for each in arguments], app) == 0


def timed(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def run() -> list[tuple[str, str, str, bool]]:
    results = []
    with TemporaryDirectory() as name:
        positions, prices, out = (Path(name, each) for each in ("positions.csv", "prices.csv", "out.csv"))
        app = App(Settings(db=f"sqlite:///{name}/fixings.db", **NOWHERE))
        rows = [
            f"{code},{day},{Decimal(price) + ticks * Decimal(tick)}"
            for code, (price, tick) in CONTRACTS.items()
            for day, ticks in (("2024-12-02", -7), ("2024-12-03", 0))
        ]
        prices.write_text("\n".join(["contract,date,settle", *rows]), encoding="utf-8")
        fixings(app, out, "import", "futures-settlements", prices)
        margin = ("margin", "--positions", positions, "--date", "2024-12-03", "--csv")
        for accounts in (10_000, ROWS):
            write_positions(positions, accounts)
            times = [
                (timed(rewrite, positions, out), timed(fixings, app, out, *margin)) for _ in range(ROUNDS)
            ]
            assert len(out.read_text(encoding="utf-8").splitlines()) == accounts + 1
            floor, ours = map(min, zip(*times, strict=True))
            results.append(
                (
                    f"margin of {ROWS:,} positions in {accounts:,} accounts",
                    f"{ours:.3f} s against {floor:.3f} s for csv and Decimal: {ours / floor:.2f} times",
                    f"under {TARGET} times",
                    ours < TARGET * floor,
                )
            )
        app.db.close()
    return results
