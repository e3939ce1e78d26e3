"""What the API says about the daemon's own jobs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Vitals(NamedTuple):
    leading: bool = False
    well: bool = True
    failures: Mapping[str, int] = {}  # by job


Pulse = Callable[[], Vitals]
