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
    lists = [listing for listing in listed.statements if listing.evidence.learnt_at <= at] if listed else []
    if not lists or at - lists[-1].evidence.learnt_at >= DAY:
        return []
    names: list[str] = json.loads(lists[-1].value)
    return names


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
        work.mark(
            Status.PROVISIONAL,
            f"the last line of {origin(said_by[0])} has no line end, so its copy may have stopped within a number; "
            "if the file is whole, add the line end",
        )
