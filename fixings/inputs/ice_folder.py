"""What a file in the ICE folder does to a price while it may still be being copied."""

import json
from datetime import datetime

from fixings.inputs.statements import TOGETHER, origin, witnesses
from fixings.observations import Evidence, Facts, Kind, Observation, kind_of, undated
from fixings.prices import Fixing, Flag, Need, Status
from fixings.working import Working

UNFINISHED_FILES = Kind.UNFINISHED_FILES.of("*")
DOUBTFUL_FILES = Kind.UNFINISHED_FILES.of("doubtful")  # those that are not known to have been read whole
UNFINISHED = "unfinished-file"  # the flag of a price that one holds
_MEND_IT = "put the whole file there, or remove it, and the price follows by itself"


Files = dict[str, int]
"""By name: the stamp at which a doubtful file was written or an unfinished one begun, or 0 if that says nothing."""


def listed_files(facts: Facts, series: str) -> Files:
    """As the daemon last listed them."""
    listed = undated(facts, series).get("")
    return {name: int(written_at) for name, written_at in json.loads(listed.value).items()} if listed else {}


def is_unreadable(facts: Facts, now: datetime) -> bool:
    last_look = facts.last_request(DOUBTFUL_FILES, now)
    return last_look is not None and not last_look.outcome.answered


def ice_needs(fixing: Fixing) -> list[Need]:
    return [need for need in fixing.needs if kind_of(need.series[0]) is Kind.ICE_SETTLEMENTS]


def _may_be_from_the_folder(evidence: Evidence) -> bool:
    """A person may import a file of the folder by hand, so only a service or a correction is another source."""
    return evidence.is_file and not evidence.is_correction


def hold_for_the_folder(work: Working, need: Need, exact: Observation | None) -> None:
    """An unfinished file may bring the value that is missing, or correct one that only the folder has given."""
    case = work.case
    said_by = witnesses(exact) if exact else []
    if kind_of(need.series[0]) is not Kind.ICE_SETTLEMENTS or not all(map(_may_be_from_the_folder, said_by)):
        return
    if exact and is_unreadable(case.facts, case.now):
        work.notes.append(f"the stored {need.label} serves: the ICE folder could not be read")
    if names := listed_files(case.facts, UNFINISHED_FILES) or _doubtful_since(case.facts, said_by):
        may_wait = case.now < need.cutoff and not case.accept_late
        cause = "the ICE folder has a file that is unfinished or was refused"
        note = f"{cause}, and may hold the {need.label} ({', '.join(names)}); {_MEND_IT}"
        work.mark(Status.PENDING if may_wait else Status.PROVISIONAL, note)
        work.flags.append(Flag(UNFINISHED, note))
    elif all(witness.lacks_line_end for witness in said_by) and any(
        witness.is_from_folder and witness.learnt_at > need.cutoff for witness in said_by
    ):
        _hold_for_a_line_end(work, said_by[0])


def _doubtful_since(facts: Facts, said_by: list[Evidence]) -> Files:
    """The files that were not read whole, and came after a value. Each may be its correction."""

    def is_later(name: str, written_at: int, file: Evidence) -> bool:
        if file.url == f"file:{name}":  # Unless it is the cut file that was read, it has other content now.
            return written_at > 0 and not (file.lacks_line_end and written_at == file.written_at)
        return written_at > (file.written_at or 0) + TOGETHER

    doubtful = listed_files(facts, DOUBTFUL_FILES) if said_by else {}
    return {name: at for name, at in doubtful.items() if all(is_later(name, at, file) for file in said_by)}


def hold_a_fallback(work: Working, stand_in: Observation) -> None:
    """A file that was not read whole may hold the value that is missing, or have cut short the one that stands in."""
    if kind_of(stand_in.series) is not Kind.ICE_SETTLEMENTS:
        return
    if names := listed_files(work.case.facts, DOUBTFUL_FILES):
        cause = f"the ICE folder has a file that was refused or has no line end ({', '.join(names)})"
        work.mark(Status.PROVISIONAL, f"{cause}, so its copy may have stopped; {_MEND_IT}")
    elif all(file.is_from_folder and file.lacks_line_end for file in witnesses(stand_in)):
        _hold_for_a_line_end(work, stand_in.evidence)


def _hold_for_a_line_end(work: Working, file: Evidence) -> None:
    cause = f"the last line of {origin(file)} has no line end, so its copy may have stopped"
    work.mark(Status.PROVISIONAL, f"{cause}; put the whole file there, or if it is whole, add the line end")
