"""Moscow time, and the stamps by which observations are keyed."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

MOSCOW = ZoneInfo("Europe/Moscow")
NEW_YORK = ZoneInfo("America/New_York")

# A stamp is a count of microseconds since 1970-01-01 UTC.
SECOND = 1_000_000
MINUTE = 60 * SECOND
END_OF_TIME = 2**62

Period = tuple[int, int]
"""From one stamp, left out, to another, included."""

# A date outside these years is a placeholder or a typing mistake.
YEARS = range(1990, 2100)

DAY = timedelta(days=1)
MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moscow(day: date, clock: time = time()) -> datetime:
    return datetime.combine(day, clock, MOSCOW)


def moscow_date(moment: datetime) -> date:
    return moment.astimezone(MOSCOW).date()


def stamp(moment: datetime) -> int:
    return (moment - _EPOCH) // MICROSECOND


def day_stamp(day: date) -> int:
    """A daily value is stamped with the Moscow midnight that starts its date."""
    return stamp(moscow(day))


def day_end(day: date) -> int:
    """The last stamp of a Moscow date."""
    return day_stamp(day + DAY) - 1


def moment_of(value: int) -> datetime:
    return (_EPOCH + value * MICROSECOND).astimezone(MOSCOW)


def iso(moment: datetime) -> str:
    return moment.astimezone(MOSCOW).isoformat()


def readable(moment: datetime) -> str:
    return f"{moment.astimezone(MOSCOW):%Y-%m-%d %H:%M} MSK"


def to_second(moment: datetime) -> str:
    return f"{moment.astimezone(MOSCOW):%Y-%m-%d %H:%M:%S} MSK"


def day_or_time(moment: datetime) -> str:
    """The Moscow date, with the time to the second unless it is midnight, as a daily value's is."""
    return f"{moment.astimezone(MOSCOW):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")


def time_of_day(value: int) -> str:
    return f"{moment_of(value):%H:%M:%S}"


def periods_text(periods: Iterable[Period]) -> str:
    return ", ".join(f"{time_of_day(start)} to {time_of_day(end)}" for start, end in periods)


def duration(span: timedelta) -> str:
    """The size of a span in its two largest units, such as '2 h 5 min'."""
    minutes, seconds = divmod(abs(span) // timedelta(seconds=1), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min" if minutes else f"{seconds} s"
