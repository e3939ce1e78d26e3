"""The wait before a failed delivery or alert is tried again."""

from datetime import timedelta

from ingest.settings import Settings


def wait_after(failures: int, settings: Settings) -> timedelta:
    """1, 2, 4 ... seconds, up to the cap."""
    return timedelta(seconds=min(1 << min(failures - 1, 20), settings.retry_cap_seconds))
