"""Which value is in force where files and services have spoken of one stamp and key, and who agrees with it.

A service's latest statement is its word, as is the watched folder's. The latest file imported by hand is the word
of all such files. The newer word is in force, unless the files' is a correction. A file of the folder that has not
plainly been replaced still speaks against the folder's word.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, takewhile
from operator import attrgetter

from fixings.exact import find_number
from fixings.observations import Evidence, Observation, same_value
from fixings.times import SECOND, stamp

SOURCE_NAMES = {"iss": "MOEX ISS", "ice": "ICE", "cbr": "the Bank of Russia"}

# Which of two files came first says nothing, if they were this close.
TOGETHER = 5 * SECOND

Withdrawn = Mapping[str, int]
"""From a SHA-256 to the id of the evidence that last withdrew it."""


def agree(one: str, other: str) -> bool:
    """Whether two sources give the same figure. ISS writes some through binary floats: 114 as 113.99999999999999."""
    if one == other:
        return True
    ours, theirs = find_number(one), find_number(other)
    return ours is not None and theirs is not None and abs(ours - theirs) <= abs(ours).scaleb(-14)


def withdrawn_hashes(withdrawals: Iterable[Observation]) -> Withdrawn:
    return {row.key: row.evidence.id for row in sorted(withdrawals, key=attrgetter("evidence.id"))}


def is_withdrawn(item: Evidence, withdrawn: Withdrawn) -> bool:
    """A reply stays out however often it comes again. A file that someone imports again is back in."""
    by = withdrawn.get(item.sha256 or "")
    return by is not None and not (item.by_hand and item.id > by)


def in_force(statements: Sequence[Observation], withdrawn: Withdrawn) -> Sequence[Observation]:
    """One observation for each stamp and key, from statements in order of stamp, key and revision."""
    if withdrawn:
        statements = [row for row in statements if not is_withdrawn(row.evidence, withdrawn)]
    if max(map(_REVISION, statements), default=1) == 1:
        return statements
    return [chosen(list(same)) for _, same in groupby(statements, _PLACE)]


_PLACE, _REVISION = attrgetter("stamp", "key"), attrgetter("revision")


def _last_run(statements: Sequence[Observation]) -> list[Observation]:
    """The statements, newest first, back to the last that said something else."""
    return list(takewhile(lambda row: same_value(row.value, statements[-1].value), reversed(statements)))


def chosen(statements: Sequence[Observation]) -> Observation:
    """Of several that give the value in force, the first to have given it stands for them."""
    files = _last_run([statement for statement in statements if statement.evidence.by_hand])
    corrections = [statement for statement in files if statement.evidence.is_correction]
    first = (corrections or _last_run(statements))[-1]
    return first._replace(others=tuple(statement for statement in statements if statement is not first))


def words(found: Observation) -> list[Observation]:
    """Each source's latest statement."""
    return list({statement.evidence.source_id: statement for statement in found.statements}.values())


def rival(found: Observation) -> Observation | None:
    """Another source's word, or that of another file in the folder, that differs from the value in force."""
    if not found.others:
        return None
    said = (*words(found), *reversed(_unreplaced_files(found)))
    return next((word for word in said if not agree(word.value, found.value)), None)


def _unreplaced_files(used: Observation) -> list[Observation]:
    """The folder's statements that no later one has replaced."""
    said = [row for row in used.statements if row.evidence.is_from_folder]
    standing: list[Observation] = []
    for position, new in enumerate(said):
        given_by = {row.evidence.url for row in said[:position] if agree(row.value, new.value)}
        standing = [old for old in standing if not _replaces(new.evidence, old.evidence, given_by)] + [new]
    return standing


def _replaces(new: Evidence, old: Evidence, given_by: set[str]) -> bool:
    """Whether a file is plainly the later word. `given_by` names the files that gave its value before it."""
    if new.written_at is None:
        return True  # An earlier release read it, and went by the order of reading.
    if new.lacks_line_end:
        return False  # Its number may be cut short.
    written_apart = new.written_at - (old.written_at or 0)
    if (dated_apart := new.context.get("dated_at", 0) - old.context.get("dated_at", 0)) < 0:
        written_apart = min(written_apart, dated_apart)  # The sender's clock may be ahead of ours.
    if old.id in new.context.get("older_than", ()):
        written_apart = -1  # The old file came again after the new one was written.
    if new.url == old.url:
        # Old content that we did not see being put back may be another host's stale copy.
        return written_apart >= 0 or (new.url in given_by and bool(new.context.get("seen_to_change")))
    if given_by:
        return False  # It may be only a copy of an old file.
    read_apart = stamp(new.learnt_at) - stamp(old.learnt_at)
    return written_apart > 0 and max(written_apart, read_apart) >= TOGETHER


def witnesses(found: Observation) -> list[Evidence]:
    """The evidence of every source that now gives the value in force, with each file that has said so in a row."""
    if not found.others:
        return [found.evidence]
    files = _last_run([row for row in found.statements if row.evidence.by_hand])
    said = (*files, *(row for row in words(found) if not row.evidence.by_hand))
    return [row.evidence for row in said if agree(row.value, found.value)]


def origin(item: Evidence) -> str:
    """Where a value comes from, in words."""
    if not item.is_file:
        return SOURCE_NAMES.get(item.source, item.source)
    what = "the correction" if item.is_correction else "the file"
    whose = f" of {item.importer}" if item.importer else ""
    return f"{what} {item.url.removeprefix('file:')}".rstrip() + whose
