"""Keeping a fault in one contract from stopping the work on the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import format_exc
from typing import NamedTuple

from fixings.contracts import Contract
from fixings.errors import cause_of, is_expected
from store.database import DRIVER_ERRORS, StoreError

_STORE_FAILURES = (StoreError, *DRIVER_ERRORS)


class Fault(NamedTuple):
    cause: str
    traceback: str | None = None  # of a fault in this program


Faults = dict[Contract, Fault]


@contextmanager
def isolated(contract: Contract, faults: Faults) -> Iterator[None]:
    """If the block fails, add the contract to `faults` and go on. A failure of the store is no one contract's."""
    try:
        yield
    except _STORE_FAILURES:
        raise
    except Exception as error:
        faults.setdefault(contract, Fault(cause_of(error), None if is_expected(error) else format_exc()))


def described(faults: Faults) -> list[str]:
    return [f"{contract} cannot be worked out: {fault.cause}" for contract, fault in sorted(faults.items())]
