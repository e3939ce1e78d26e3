"""RGBI, the government bond index: its close on the trading day before execution x 100.

The exchange is reported to settle later contracts on the mean of a window, as it does MIX. We hold no copy of that
specification, so its description of each contract chooses between the two editions.
"""

from dataclasses import replace

from fixings.case import Case
from fixings.inputs.descriptions import description
from fixings.inputs.published import index_close
from fixings.prices import Fixing
from fixings.rules import index_mean
from fixings.rules.editions import edition_of
from fixings.times import moscow_date
from fixings.working import Working


def settle(case: Case) -> Fixing:
    terms = edition_of(case)
    is_mean = terms is not case.terms
    work = Working(replace(case, terms=terms) if is_mean else case)
    _say_which_edition(work, case, is_mean)
    if is_mean:
        return index_mean.settle_on(work)
    close = index_close(work, case.calendar.previous(work.execution), terms.clause("fallback"))
    work.await_execution_day()
    return work.conclude() if close is None else work.product(terms.clause("price"), close)


def _say_which_edition(work: Working, case: Case, is_mean: bool) -> None:
    name, terms = "window-mean" if is_mean else "previous-close", case.terms
    if terms.edition != "described":
        if is_mean or "edition" in terms.assumed:
            work.step("", f"The edition is {name}: the catalogue pins it.")
        return
    text = description(case.facts, case.contract)
    hours = f"{terms.window_start:%H:%M} to {terms.window_end:%H:%M}"
    why = "no description of the contract is stored, so the specification's applies"
    if text:
        why = f"ISS's description {'names the' if is_mean else 'names no'} mean from {hours}: {text.value}"
    work.step("", f"The edition is {name}: {why.rstrip('.')}.")
    if text and is_mean:
        work.use("ISS's description", [text], name, str(moscow_date(text.evidence.learnt_at)))
    if not is_mean and "edition" in terms.assumed:
        work.assume("edition", name)
        work.notes.append(f"the previous close is assumed to apply, and not the mean from {hours}")
