"""The catalogue's lots and ticks against those that the exchange lists."""

from collections.abc import Iterator
from decimal import Decimal

from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.exact import plain
from fixings.observations import Facts, Kind, undated
from fixings.times import END_OF_TIME
from ingest.app import App
from ingest.intake.faults import isolated

# A tick value in a foreign currency is listed in roubles at the last clearing's rate, which may be a day old.
_RATE_DRIFT = Decimal("0.1")


def _is_live(app: App, facts: Facts, contract: Contract) -> bool:
    with isolated(contract, {}):  # Its own alert names the fault.
        return contract_dates(app.case(contract, facts)).execution >= app.today()
    return False


def catalogue_differences(app: App, facts: Facts, asset: str) -> Iterator[str]:
    """Where ISS lists another tick, tick value or lot for a live contract than the catalogue has."""
    today = app.today()
    for key, listed in undated(facts, Kind.LISTINGS.of(asset)).items():
        code, column = key.split()
        contract = Contract.find(code)
        name = {"MINSTEP": "tick", "STEPPRICE": "tick_value", "LOTVOLUME": "lot"}.get(column)
        if contract is None or name is None or not _is_live(app, facts, contract):
            continue
        terms = app.catalogue.terms(contract, today)
        ours, unit, allowed = getattr(terms, name), "", Decimal(0)
        if ours is None:
            continue
        in_roubles = ours
        if name == "tick_value" and terms.tick_currency != "RUB":
            rates = facts.latest(Kind.INDICATIVE_RATES.of(f"{terms.tick_currency}/RUB"), END_OF_TIME)
            if not rates:
                continue
            in_roubles, unit, allowed = ours * rates[0].number, f" {terms.tick_currency}", _RATE_DRIFT
        if abs(listed.number - in_roubles) > allowed * in_roubles:
            yield f"{code}: the catalogue's {name} is {plain(ours)}{unit}, but ISS lists {column} {listed.value}"
