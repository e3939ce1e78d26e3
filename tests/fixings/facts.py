"""Building the facts of a case by hand, with no store."""

from datetime import date

from fixings import settlement
from fixings.calendars import shipped_exceptions
from fixings.case import Case
from fixings.catalogue import Catalogue
from fixings.contracts import Contract
from fixings.memory import MemoryFacts
from fixings.observations import Evidence, Observation, Outcome
from fixings.times import stamp
from tests.support import msk

SHIPPED = Catalogue.parse()


def source(series="", learnt="2020-01-01", number=1, live=False, outcome=Outcome.OK):
    return Evidence(
        series, "file", "", {}, "", msk(learnt), outcome, live=live, sha256=f"{number:064}", id=number
    )


FILE = source()


def at(text):
    return stamp(msk(str(text)))


def value(series, when, text, key="", evidence=FILE, revision=1):
    return Observation(series, at(when) if when else 0, key, text, revision, evidence)


def case_of(code, observations=(), now="2026-12-20 12:00", toml="", requests=(), accept_late=False):
    contract = Contract.find(code)
    terms = (Catalogue.parse(toml) if toml else SHIPPED).terms(contract)
    return Case(
        contract, terms, shipped_exceptions(), MemoryFacts(observations, requests), msk(now), accept_late
    )


def settle(*arguments, **options):
    return settlement.settle(case_of(*arguments, **options))


def outcome(fixing):
    document = fixing.document()
    return document["status"], document["price"]


def day(text):
    return date.fromisoformat(text)
