"""What a file in the ICE folder does to a price while it may still be being copied."""

import json
from datetime import datetime

from fixings.inputs.statements import origin, witnesses
from fixings.observations import UNFINISHED_FILES, Evidence, Facts, Kind, Observation, kind_of, undated
from fixings.prices import Fixing, Flag, Need, Status
from fixings.times import DAY
from fixings.working import Working

UNFINISHED = "unfinished-file"  # the flag of a price that one holds


def unfinished_files(facts: Facts, at: datetime) -> list[str]:
    """Their names, as the daemon had last listed them. A daemon that stops leaves its list, so that lapses in a day."""
    listed = undated(facts, UNFINISHED_FILES).get("")
    last = listed.statements[-1] if listed else None
    return list(json.loads(last.value)) if last and at - last.evidence.learnt_at < DAY else []


def ice_needs(fixing: Fixing) -> list[Need]:
    return [need for need in fixing.needs if kind_of(need.series[0]) is Kind.ICE_SETTLEMENTS]


def _may_be_from_the_folder(evidence: Evidence) -> bool:
    """A person may import the very file that is unfinished."""
    return evidence.is_from_folder or (evidence.lacks_line_end and not evidence.is_correction)


def hold_for_the_folder(work: Working, need: Need, exact: Observation | None) -> None:
    """An unfinished file may bring the value that is missing, or correct one that only the folder has given."""
    case = work.case
    said_by = witnesses(exact) if exact else []
    if kind_of(need.series[0]) is not Kind.ICE_SETTLEMENTS or not all(map(_may_be_from_the_folder, said_by)):
        return
    if names := unfinished_files(case.facts, case.now):
        may_wait = case.now < need.cutoff and not case.accept_late
        note = (
            f"the ICE folder has a file that is unfinished, or has just been refused, and may hold the {need.label} "
            f"({', '.join(names)}); put the whole file there, or remove it, and the price follows by itself"
        )
        work.mark(Status.PENDING if may_wait else Status.PROVISIONAL, note)
        work.flags.append(Flag(UNFINISHED, note))
    elif all(witness.lacks_line_end for witness in said_by) and any(
        witness.is_from_folder and witness.learnt_at > need.cutoff for witness in said_by
    ):
        _hold_for_a_line_end(work, said_by[0])


def hold_a_fallback(work: Working, stand_in: Observation) -> None:
    """A file with no line end may have stopped within the value that stands in, or before the one that is missing."""
    if kind_of(stand_in.series) is Kind.ICE_SETTLEMENTS:
        last_file = work.case.facts.last_request(Kind.ICE_SETTLEMENTS.of("*"), work.case.now)
        suspects = filter(None, (last_file, *witnesses(stand_in)))
        if cut_short := next(
            (file for file in suspects if file.is_from_folder and file.lacks_line_end), None
        ):
            _hold_for_a_line_end(work, cut_short)


def _hold_for_a_line_end(work: Working, file: Evidence) -> None:
    work.mark(
        Status.PROVISIONAL,
        f"the last line of {origin(file)} has no line end, so its copy may have stopped; "
        "put the whole file there, or if it is whole, add the line end",
    )
