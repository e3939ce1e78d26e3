"""What the tests of held prices, withdrawals and recalls share."""

import re
import shlex
from datetime import timedelta
from itertools import pairwise

from tests.support import msk

SIGNED = ("--by", "ann", "--reason", "checked")
WEIGHTS = "date,ticker,weight\n2024-12-18,AAAA,60\n2024-12-18,BBBB,25\n2024-12-18,CCCC,15\n"


def sugar(*rows):
    return "contract,date,settle\n" + "".join(f"{row}\n" for row in rows)


def daily(column, *rows):
    return f"date,{column}\n" + "".join(f"{row}\n" for row in rows)


def ticks(start, end, level, step=10, fraction="", day="2024-12-19"):
    """Synthetic ticks at one level, after `start` and up to `end`."""
    first, last = msk(f"{day} {start}"), msk(f"{day} {end}")
    times = (first + timedelta(seconds=n) for n in range(step, (last - first).seconds + 1, step))
    return "".join(f"{at:%Y-%m-%dT%H:%M:%S}{fraction},{level}\n" for at in times)


def statuses(halted=(), day="2024-12-19", start="12:00", shares=("AAAA", "BBBB", "CCCC")):
    """Every share trades until 16:00, but for the `halted` ones from 15:20 to 15:30."""
    rows = ["ticker,start,end,status"]
    for share in shares:
        edges = [start, "15:20", "15:30", "16:00"] if share in halted else [start, "16:00"]
        rows += [
            f"{share},{day}T{a}:00,{day}T{b}:00,{'TB'[n % 2]}" for n, (a, b) in enumerate(pairwise(edges))
        ]
    return "\n".join(rows) + "\n"


def outcome(cli, code, **on):
    found = cli("price", code, "--json", **on).json
    return found["status"], found["price"]


def held_by(cli, code, **on):
    found = cli("price", code, "--json", **on).json
    assert (found["status"], found["usable"]) == ("provisional", False), found["notes"]
    return {each["check"] for each in found["contradictions"]}


def follow(cli, text, verb, **on):
    """Run the command with this verb that a message advises, with its blanks filled in."""
    advised = re.search(rf"fixings ({verb} [^`\n]*)", text)[1]
    ran = cli(*shlex.split(advised.replace("NAME", "ann").replace("TEXT", "checked")), **on)
    assert ran.code == 0, ran.err
    return ran
