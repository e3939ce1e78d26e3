"""RGBI, the government bond index: its close on the trading day before execution x 100.

The exchange is reported to settle later contracts on the mean of a window, as it does MIX. We hold no copy of that
specification, so its description of each contract chooses between the two editions.
"""

from dataclasses import replace

from fixings.case import Case
from fixings.descriptions import description, names_the_mean
from fixings.prices import Fixing
from fixings.rules import index_mean
from fixings.rules.published import index_close
from fixings.rules.rule import Rule
from fixings.rules.working import Working
from fixings.terms import Terms
from fixings.times import moscow_date


def settle(case: Case) -> Fixing:
    is_mean = case.edition is not case.terms
    work = Working(replace(case, terms=case.edition) if is_mean else case, date_clause="1.4, 1.5")
    _say_which_edition(work, case, is_mean)
    if is_mean:
        return index_mean.settle_on(work)
    close = index_close(work, case.calendar.previous(work.execution), clause="2.2.2")
    work.await_execution_day()
    return work.conclude() if close is None else work.product("2.2.2", close)


def _edition(case: Case) -> Terms:
    terms = case.terms
    found = description(case.facts, case.contract) if terms.edition == "described" else None
    if terms.edition == "window-mean" or (
        found and names_the_mean(found.value, terms.window_start.hour, terms.window_end.hour)
    ):
        return terms.model_copy(
            update={"rule": "index-mean", "round_to": terms.mean_round_to, "clearing": "evening"}
        )
    return terms


def _say_which_edition(work: Working, case: Case, is_mean: bool) -> None:
    name, terms = "window-mean" if is_mean else "previous-close", case.terms
    if terms.edition != "described":
        if is_mean or "edition" in terms.assumed:
            work.step("2.2.2", f"The edition is {name}: the catalogue pins it.")
        return
    found = description(case.facts, case.contract)
    hours = f"{terms.window_start:%H:%M} to {terms.window_end:%H:%M}"
    why = "no description of the contract is stored, so the specification's applies"
    if found:
        why = f"ISS's description {'names the' if is_mean else 'names no'} mean from {hours}: {found.value}"
    work.step("2.2.2", f"The edition is {name}: {why.rstrip('.')}.")
    if found and is_mean:
        work.use("ISS's description", [found], name, str(moscow_date(found.evidence.learnt_at)))
    if not is_mean and "edition" in terms.assumed:
        work.assume("edition", name)
        work.notes.append(f"the previous close is assumed to apply, and not the mean from {hours}")


RULE = Rule(settle, ("index", "round_to"), edition=_edition, has_editions=True)
