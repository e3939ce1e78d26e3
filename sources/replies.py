"""What the parsers of the three services share: strict cells, and the result of one request."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from fixings.errors import quoted
from fixings.exact import MAX_DIGITS, find_number, plain
from fixings.observations import Batch, Evidence, Outcome, Row, same_value
from fixings.times import YEARS
from sources.errors import Malformed, SourceError
from sources.http import Reply

MAX_NESTING = 32
MAX_CELLS = 1_000_000
RETRACTIONS_PARSER = "retractions"

Context = Mapping[str, Any]

Parser = Callable[[bytes, Context, datetime], list[Batch]]
"""A reply's bytes, what was asked for, and when the reply was made: nothing else may shape its observations."""

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_SQUARE = bytes.maketrans(b"{}", b"[]")
_TOKEN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_./-]{0,39}")


@dataclass(frozen=True)
class Reading:
    """One reply, with the observations that it gives."""

    evidence: Evidence
    body: bytes
    batches: list[Batch]


def reading(series: str, parser: str, context: Context, reply: Reply, batches: list[Batch]) -> Reading:
    outcome = Outcome.OK if any(batch.rows for batch in batches) else Outcome.EMPTY
    age = (reply.received_at - reply.made_at) // timedelta(seconds=1)
    source, context = parser.partition(".")[0], {**context, "age": age} if age else context
    evidence = Evidence(series, source, parser, context, reply.url, reply.received_at, outcome)
    return Reading(evidence, reply.body, batches)


@contextmanager
def blaming(reply: Reply) -> Iterator[None]:
    """Attach the reply to a parser's error, so that its bytes are kept as evidence."""
    try:
        yield
    except SourceError as error:
        raise type(error)(error.cause, reply.url, reply.body) from None


def load_json(body: bytes) -> Any:
    """JSON with every number left as its own text."""
    if body.count(b",") > MAX_CELLS or body.count(b'"') > 4 * MAX_CELLS:
        raise Malformed(f"the reply has over {MAX_CELLS:,} values")
    structure = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(_SQUARE, _NOT_STRUCTURE)
    # Strings with no bracket in them go first, as that is quick; each pass after that peels off one level.
    brackets = b"".join(structure.replace(b'""', b"").split(b'"')[::2])
    for _ in range(MAX_NESTING if len(brackets) <= 4 * MAX_CELLS else 0):
        brackets = brackets.replace(b"[]", b"")
    if b"[]" in brackets or len(brackets) > MAX_NESTING * 2:
        raise Malformed(f"the reply is not JSON, or is nested over {MAX_NESTING} deep")
    try:
        return json.loads(body, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise Malformed(f"the reply is not JSON: {error}") from None


def read_retractions(body: bytes, context: Context, received: datetime) -> list[Batch]:
    """Our own note of what a reply left out: a JSON object, by stamp."""
    states = load_json(body)
    if not isinstance(states, dict) or not all(re.fullmatch("[0-9]{1,16}", at) for at in states):
        raise Malformed("the note is not a JSON object by stamp")
    return [Batch(context["series"], [(int(at), "", token_cell(state)) for at, state in states.items()])]


def price_cell(cell: object, zero_counts: bool = False) -> str | None:
    """A number as plain text. An empty cell, zero, a negative number and NaN are no price."""
    if cell in (None, "", "NaN", "Infinity", "-Infinity", "-"):
        return None
    number = find_number(cell) if isinstance(cell, str) else None
    if number is None:
        raise Malformed(f"{quoted(cell)} is not a number of up to {MAX_DIGITS} digits")
    return plain(number) if number > 0 or (zero_counts and number == 0) else None


def make_date(year: object, month: object, day: object, cell: object) -> date:
    try:
        parsed = date(int(str(year)), int(str(month)), int(str(day)))
    except (ValueError, OverflowError):
        parsed = date.min
    if parsed.year not in YEARS:
        raise Malformed(f"{quoted(cell)} is not a date")
    return parsed


def date_cell(cell: object, pattern: str) -> date:
    """A date by a pattern with the groups y, m and d."""
    match = re.fullmatch(pattern, cell.strip(), re.ASCII) if isinstance(cell, str) else None
    if not match:
        raise Malformed(f"{quoted(cell)} is not a date")
    return make_date(match["y"], match["m"], match["d"], cell)


def token_cell(cell: object) -> str:
    """A ticker, a status or an id."""
    if not isinstance(cell, str) or not _TOKEN.fullmatch(cell):
        raise Malformed(f"{quoted(cell)} is not a code")
    return cell


def batch(series: str, rows: Iterable[tuple[int, str, str | None]]) -> Batch:
    """The rows that hold a value, each once. A reply that gives two values for one thing cannot be trusted."""
    kept: dict[tuple[int, str], Row] = {}
    for stamp, key, value in rows:
        if value is not None:
            first = kept.setdefault((stamp, key), (stamp, key, value))[2]
            if not same_value(first, value):
                raise Malformed(f"the reply gives both {first} and {value} for one row of {series}")
    return Batch(series, list(kept.values()))
