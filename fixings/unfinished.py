"""The files that were still being copied into the ICE folder. Any of them may hold the value that a price lacks."""

import json
from datetime import datetime

from fixings.observations import UNFINISHED_FILES, Facts, undated
from fixings.times import DAY


def unfinished_files(facts: Facts, at: datetime) -> list[str]:
    """Their names, as the daemon had last listed them. A daemon that stops leaves its list, so that lapses in a day."""
    listed = undated(facts, UNFINISHED_FILES).get("")
    lists = [each for each in listed.statements if each.evidence.learnt_at <= at] if listed else []
    if not lists or at - lists[-1].evidence.learnt_at >= DAY:
        return []
    names: list[str] = json.loads(lists[-1].value)
    return names
