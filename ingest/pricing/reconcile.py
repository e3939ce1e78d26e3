"""Our prices against the exchange's own, and the catalogue against its listing."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import ROUND_DOWN, Decimal

from fixings import rules
from fixings.case import Case
from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.exact import exactly, plain, round_to
from fixings.observations import Facts, Kind, Observation, Outcome, split_series, undated
from fixings.times import END_OF_TIME, day_end
from ingest.app import App
from ingest.intake.collect import LISTINGS, Collector, Request
from ingest.intake.plan import LOOK_BACK
from ingest.pricing import settle
from ingest.pricing.listing import recorded
from store import prices
from store.facts import StoredFacts
from store.prices import Json, Record

# A tick value in a foreign currency is listed in roubles at the last clearing's rate, which may be a day old.
_RATE_DRIFT = Decimal("0.1")


def request_for(contract: Contract, execution: date) -> Request:
    return Request(Kind.FUTURES_SETTLEMENTS.of(contract.code), execution - LOOK_BACK, execution)


def theirs(facts: Facts, price: Json) -> Observation | None:
    """The exchange's last settlement price of the contract, unless it is from before the last trading day."""
    execution, last_trade = (date.fromisoformat(price[key]) for key in ("execution_date", "last_trade_date"))
    found = facts.latest(Kind.FUTURES_SETTLEMENTS.of(price["contract"]), day_end(execution))
    return found[0] if found and found[0].day >= last_trade else None


def compare(facts: Facts, computed: settle.Computed, latest: Record | None) -> Json:
    """Ours is the released price, or else what the evidence gives."""
    ours = latest.summary if latest and latest.status.usable else computed.fixing.document()
    found = theirs(facts, ours)
    row: Json = {key: ours[key] for key in ("contract", "status", "execution_date")}
    row |= {
        "ours": ours["price"],
        "theirs": found and found.value,
        "difference": None,
        "would_match": [],
        "notes": [],
    }
    if ours["status"] == "pending":
        return row | {"result": "not due"}
    if found is None or ours["price"] is None:
        return row | {"result": "no price of ours" if found else "no price of theirs"}
    with exactly():
        difference = Decimal(ours["price"]) - found.number
        if difference:
            row["would_match"] = list(_matching_readings(computed, found.number))
    row["their_date"] = str(found.day)
    row["seen_by_operator"] = ours[
        "status"
    ] == "override" and found.evidence.learnt_at <= datetime.fromisoformat(ours["recorded_at"])
    if str(found.day) != ours["execution_date"]:
        row["notes"].append(
            f"their last price is that of {found.day}, before execution, so it may not be the final one"
        )
    return row | {"difference": plain(difference), "result": "break" if difference else "agrees"}


def _matching_readings(computed: settle.Computed, target: Decimal) -> Iterator[str]:
    """The other readings of our assumptions, alone or with another rounding, that give the exchange's price."""
    fixing = computed.fixing
    if fixing.price == target:
        yield "the evidence now stored (`fixings restate`)"
        return
    for reading, other in [("", fixing), *rules.other_readings(computed.case)]:
        if other.price == target:
            yield reading
        elif other.unrounded is not None and (rounding := _rounding(computed.case, other.unrounded, target)):
            yield f"{reading} with {rounding}" if reading else rounding


def _rounding(case: Case, unrounded: Decimal, target: Decimal) -> str | None:
    last_place = Decimal(1).scaleb(min(0, int(target.normalize().as_tuple().exponent)))
    for step in filter(None, (last_place, case.terms.tick)):
        if round_to(unrounded, step) == target:
            return f"rounding the price to {plain(step)}"
        if (unrounded / step).quantize(Decimal(1), ROUND_DOWN) * step == target:
            return f"cutting the price to {plain(step)} without rounding"
    return None


def catalogue_differences(app: App, facts: Facts, asset: str) -> Iterator[str]:
    """Where ISS lists another tick, tick value or lot for a live contract than the catalogue has."""
    today = app.today()
    for key, found in undated(facts, Kind.LISTINGS.of(asset)).items():
        code, column = key.split()
        contract = Contract.find(code)
        name = {"MINSTEP": "tick", "STEPPRICE": "tick_value", "LOTVOLUME": "lot"}.get(column)
        if contract is None or name is None or contract_dates(app.case(contract, facts)).execution < today:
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
        if abs(found.number - in_roubles) > allowed * in_roubles:
            yield f"{code}: the catalogue's {name} is {plain(ours)}{unit}, but ISS lists {column} {found.value}"


def reconcile(
    app: App, codes: Sequence[str], assets: Sequence[str], first: date | None, last: date | None, fetch: bool
) -> Json:
    """Compare the named contracts, or else those for which we have recorded a price or hold the exchange's."""
    contracts = [app.contract(code) for code in codes] or _comparable(app, assets, first, last)
    failures = _fetch(app, contracts) if fetch else []
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        checked = (
            dict.fromkeys(each.asset for each in contracts)
            if codes
            else map(app.catalogue.asset, assets or app.catalogue.assets)
        )
        return {
            "prices": [
                compare(
                    facts,
                    settle.compute(app, facts, each, accept_late=True),
                    prices.find_latest(tx, each.code),
                )
                for each in contracts
            ],
            "catalogue": [text for asset in checked for text in catalogue_differences(app, facts, asset)],
            "failures": failures,
        }


def _comparable(app: App, assets: Sequence[str], first: date | None, last: date | None) -> list[Contract]:
    wanted = app.cash_settled(list(assets)) if assets else app.assets
    found = {each["contract"]: each["execution_date"] for each in recorded(app, assets, first, last)}
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        for name in facts.names(Kind.FUTURES_SETTLEMENTS):
            contract = Contract.find(split_series(name)[1])
            if contract and contract.asset in wanted and app.catalogue.is_listed(contract, facts):
                execution = contract_dates(app.case(contract, facts)).execution
                if (first or date.min) <= execution <= min(last or date.max, app.today()):
                    found.setdefault(contract.code, str(execution))
    ordered = (Contract.find(code) for code in sorted(found, key=lambda code: (found[code], code)))
    return [each for each in ordered if each and each.asset in app.catalogue.assets]


def _fetch(app: App, contracts: Sequence[Contract]) -> list[str]:
    requests = [Request(LISTINGS, app.today(), app.today())]
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        for contract in contracts:
            fixing = settle.compute(app, facts, contract).fixing
            found = theirs(facts, fixing.document())
            if fixing.execution_date <= app.today() and not (found and found.day == fixing.execution_date):
                requests.append(request_for(contract, fixing.execution_date))
    collector, failures = Collector(app), []
    for request in requests:
        result = collector.fetch(request)
        if result.failure:
            failures.append(result.failure)
        if result.error and result.error.outcome is Outcome.UNREACHABLE:
            break
    return failures
