"""The exchange's own words on how a contract is executed: what they say, and whether they have changed."""

import hashlib
import re
from typing import NamedTuple

from fixings.case import Case
from fixings.contracts import Contract, add_months
from fixings.observations import Facts, Kind, Observation, undated
from fixings.times import END_OF_TIME

_A_MEAN = re.compile(r"средн|усредн|\b(?:mean|average)\b")


class Change(NamedTuple):
    accepted: Observation
    current: Observation


def description(facts: Facts, contract: Contract) -> Observation | None:
    return undated(facts, Kind.DESCRIPTIONS.of(contract.code)).get("")


def names_the_mean(text: str, start_hour: int, end_hour: int) -> bool:
    """Whether it speaks of a mean and of the two hours, written as 15:00, 15.00, 15 часов, с 15 до 16."""
    words = text.casefold()
    sharp = r"(?!\s*ч[а-я.]*\s*(?!0+\D)\d+\s*м)"  # not 15 часов 30 минут
    hour = r"(?<![\d.:]){}{}(?:\s*[:.\-]\s*00(?![\d.]\d)|\s*ч|\s*(?:до|по|to|and|и|[-–—])\s*{})"
    start = hour.format(start_hour, sharp, end_hour)
    end = rf"(?<![\d.:]){end_hour}{sharp}(?!\d|\s*[:.]\s*(?!00)\d)"
    opening = re.search(start, words)
    return bool(_A_MEAN.search(words) and opening and re.search(end, words[opening.start() + 2 :][:60]))


def fingerprint(found: Observation) -> str:
    """Names a description by its words. Spacing, case and the contract's own code make no difference."""
    words = "".join(found.value.replace(found.series.partition(":")[2], "").casefold().split())
    return hashlib.sha256(words.encode()).hexdigest()[:12]


def unacknowledged_change(case: Case) -> Change | None:
    """The present description against the last that an operator acknowledged, or else the first that is known.

    The previous contract's comes before this one's own.
    """
    current = description(case.facts, case.contract)
    if current is None:
        return None
    year = (add_months(case.contract.month_start, -back) for back in range(1, 13))
    months = (start for start in year if start.month in case.terms.months or not case.terms.months)
    earlier = (Contract(start.year, start.month, case.contract.asset) for start in months)
    previous = next(filter(None, (description(case.facts, contract) for contract in earlier)), None)
    texts = [previous, *current.statements] if previous else current.statements
    acknowledgements = case.facts.latest(Kind.ACKNOWLEDGEMENTS.of(case.contract.code), END_OF_TIME)
    seen = {acknowledgement.value for acknowledgement in acknowledgements}
    accepted = next((text for text in texts if fingerprint(text) in seen), texts[0])
    return None if fingerprint(accepted) == fingerprint(current) else Change(accepted, current)
