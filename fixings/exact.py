"""Exact decimal arithmetic."""

from contextlib import AbstractContextManager
from decimal import ROUND_HALF_UP, Context, Decimal, InvalidOperation, localcontext

MAX_DIGITS = 30

# Wide enough that no product of the numbers we accept is ever rounded.
_CONTEXT = Context(prec=400, rounding=ROUND_HALF_UP)


def exactly() -> AbstractContextManager[Context]:
    """A block in which arithmetic is exact, whatever decimal context the caller has set."""
    return localcontext(_CONTEXT)


def round_to(value: Decimal, step: Decimal) -> Decimal:
    """The nearest multiple of `step`; a tie goes away from zero."""
    with exactly():
        return (value / step).quantize(Decimal(1)) * step


def hold(value: Decimal, low: Decimal | None, high: Decimal | None) -> Decimal:
    """`value` held to the limits that are set."""
    if low is not None and value < low:
        return low
    return high if high is not None and value > high else value


def plain(value: Decimal) -> str:
    """The number written without an exponent."""
    return format(value, "f")


def trimmed(value: Decimal) -> str:
    """The number written without an exponent or trailing zeros."""
    return plain(value.normalize(_CONTEXT))


def find_number(text: str) -> Decimal | None:
    """The finite number of at most MAX_DIGITS digits that `text` spells, if it spells one."""
    if len(text) > MAX_DIGITS + 8 or not text.isascii() or "_" in text:
        return None
    try:
        value = Decimal(text)
    except InvalidOperation:
        return None
    if not value.is_finite() or abs(value.adjusted()) > MAX_DIGITS:
        return None
    return value if sum(map(str.isdigit, plain(value))) <= MAX_DIGITS else None
