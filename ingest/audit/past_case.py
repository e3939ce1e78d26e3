"""The case of a contract as it would have been put at an earlier time, with the catalogue of that time."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from pydantic import ValidationError

from fixings.case import METHOD, Case
from fixings.catalogue import Catalogue
from fixings.errors import InputError
from fixings.times import readable
from ingest.app import App, Rulebook
from store import memos, prices
from store.database import Tx
from store.prices import Record


def past_case(
    app: App, tx: Tx, case: Case, as_of: datetime, latest: Record | None
) -> tuple[Case, str | None]:
    """`latest` is the last revision recorded by then. The text says what a reader should know of the result."""
    if as_of > app.clock.now():
        return case, None
    if memo := memos.find_latest(tx, "catalogue", as_of):
        with suppress(InputError, ValidationError):  # This release cannot read it.
            then = _under(Rulebook.model_validate_json(memo.body), case)
            note = f"computed with the catalogue that was in force from {readable(memo.at)}, which is not today's"
            return then, None if then == case else note
    unknown = f"the catalogue that was in force at {readable(as_of)} is not known"
    if latest is None or prices.is_returned(tx, latest):
        return case, f"{unknown}, so today's is used"
    _, basis = prices.working_and_basis(tx, latest)
    then = replace(basis.case(case.contract.code, case.facts), now=case.now, accept_late=case.accept_late)
    return then, f"{unknown}, so the parameters recorded with revision {latest.revision} are used"


def _under(rulebook: Rulebook, case: Case) -> Case:
    if rulebook.method > METHOD:
        raise InputError("it is a later release's")
    catalogue = Catalogue.parse(rulebook.own, under=rulebook.shipped)
    catalogue.asset(case.contract.asset)
    terms = catalogue.terms(case.contract).model_copy(
        update={"clauses": case.terms.clauses}
    )  # They shape no price.
    return replace(case, terms=terms, four_eyes=rulebook.four_eyes, method=rulebook.method)
