"""Which value is in force where files and services have spoken of one stamp and key, and who agrees with it.

A service's latest statement is its word, as is the watched folder's. The latest file imported by hand is the word
of all such files. The newer word is in force, unless the files' is a correction.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, takewhile
from operator import itemgetter

from fixings.exact import find_number
from fixings.observations import Evidence, Observation, same_value

SOURCE_NAMES = {"iss": "MOEX ISS", "ice": "ICE", "cbr": "the Bank of Russia"}

Withdrawn = Mapping[str, int]
"""From a SHA-256 to the id of the evidence that last withdrew it."""


def agree(one: str, other: str) -> bool:
    """Whether two sources give the same figure. ISS writes some through binary floats: 114 as 113.99999999999999."""
    if one == other:
        return True
    ours, theirs = find_number(one), find_number(other)
    return ours is not None and theirs is not None and abs(ours - theirs) <= abs(ours).scaleb(-14)


def withdrawn_hashes(withdrawals: Iterable[Observation]) -> Withdrawn:
    return {each.key: each.evidence.id for each in sorted(withdrawals, key=lambda each: each.evidence.id)}


def is_withdrawn(item: Evidence, withdrawn: Withdrawn) -> bool:
    """A reply stays out however often it comes again. A file that someone imports again is back in."""
    by = withdrawn.get(item.sha256 or "")
    return by is not None and not (item.by_hand and item.id > by)


def in_force(statements: Sequence[Observation], withdrawn: Withdrawn) -> Sequence[Observation]:
    """One observation for each stamp and key, from statements in order of stamp, key and revision."""
    if withdrawn:
        statements = [each for each in statements if not is_withdrawn(each.evidence, withdrawn)]
    if len(set(map(_PLACE, statements))) == len(statements):
        return statements
    return [chosen(list(same)) for _, same in groupby(statements, _PLACE)]


_PLACE = itemgetter(1, 2)


def _last_run(statements: Sequence[Observation]) -> list[Observation]:
    """The statements, newest first, back to the last that said something else."""
    return list(takewhile(lambda each: same_value(each.value, statements[-1].value), reversed(statements)))


def chosen(statements: Sequence[Observation]) -> Observation:
    """Of several that give the value in force, the first to have given it stands for them."""
    files = _last_run([each for each in statements if each.evidence.by_hand])
    corrections = [each for each in files if each.evidence.is_correction]
    first = (corrections or _last_run(statements))[-1]
    return first._replace(others=tuple(each for each in statements if each is not first))


def words(found: Observation) -> list[Observation]:
    """Each source's latest statement."""
    return list({each.evidence.voice: each for each in found.statements}.values())


def rival(found: Observation) -> Observation | None:
    """Another source's word that differs from the value in force."""
    if not found.others:
        return None
    return next((each for each in words(found) if not agree(each.value, found.value)), None)


def witnesses(found: Observation) -> list[Evidence]:
    """The evidence of every source that now gives the value in force, with each file that has said so in a row."""
    if not found.others:
        return [found.evidence]
    files = _last_run([each for each in found.statements if each.evidence.by_hand])
    said = (*files, *(each for each in words(found) if not each.evidence.by_hand))
    return [each.evidence for each in said if agree(each.value, found.value)]


def origin(item: Evidence) -> str:
    """Where a value comes from, in words."""
    if not item.is_file:
        return SOURCE_NAMES.get(item.source, item.source)
    what = "the correction" if item.is_correction else "the file"
    return f"{what} {item.url.removeprefix('file:')}".rstrip() + (
        f" of {item.importer}" if item.importer else ""
    )
