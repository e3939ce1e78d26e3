"""Importing as a user does."""

import csv
import io
from decimal import Decimal
from pathlib import Path

from fixings.observations import Batch, Evidence
from store import evidence as evidence_store
from tests.shared import shared
from tests.support import msk


def saved(data):
    path = Path("file")
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def taken(cli, kind, path, *options):
    ran = cli("import", kind, path, *options, "--json")
    assert ran.code == 0, ran.err
    return ran.json


def refused(cli, kind, path, *options):
    before = cli("evidence", "--json").json
    ran = cli("import", kind, path, *options)
    assert (ran.code, ran.out, cli("evidence", "--json").json) == (2, "", before), ran.err
    return ran.err


def exported(cli, kind, *options):
    return [",".join(row) for row in csv.reader(io.StringIO(cli("export", kind, *options).out))][1:]


def stored(cli, kind, series):
    """Each value by the column before it."""
    rows = (row.split(",") for row in exported(cli, kind, "--series", series))
    return {row[-2]: Decimal(row[-1]) for row in rows}


def history(name):
    with shared(f"series/{name}.csv").open() as file:
        return {day: Decimal(value) for day, value in list(csv.reader(file))[1:]}


def labels(app):
    """What each file is said to hold, if not the publisher's own figures."""
    with app.db.read() as tx:
        return [each.unofficial for each in evidence_store.newest_first(tx)]


def served(app, series, values):
    """Store daily values as if ISS had given them."""
    rows = [(int(msk(day).timestamp()) * 10**6, "", str(value)) for day, value in values.items()]
    with app.db.write() as tx:
        item = Evidence(series, "iss", "", {}, "http://iss.invalid", app.clock.now())
        evidence_store.add(tx, item, None, [Batch(series, rows)])
