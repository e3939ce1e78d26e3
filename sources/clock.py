"""The clock, which is always passed in."""

import time
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Protocol, Self

MOST_SKEW = timedelta(seconds=30)
_BELIEVABLE = timedelta(hours=24)
_HEARD_VALID_SECONDS = 4 * 24 * 3600


class Clock(Protocol):
    def now(self) -> datetime: ...

    def monotonic(self) -> float:
        """Seconds that no change of the time of day moves."""

    def sleep(self, seconds: float) -> None: ...


class Instant(NamedTuple):
    """A moment by both clocks. The monotonic one stands still while the host sleeps, and the other may be set back."""

    monotonic: float
    time: datetime

    @classmethod
    def now(cls, clock: Clock) -> Self:
        return cls(clock.monotonic(), clock.now())

    def is_since(self, moment: datetime, clock: Clock) -> bool:
        """Whether both clocks put it at that moment or later."""
        return (
            self.time >= moment
            and clock.monotonic() - self.monotonic <= (clock.now() - moment).total_seconds()
        )


class _Heard(NamedTuple):
    told: datetime
    at: float  # by the monotonic clock
    since: datetime  # the first of the times in a row that lead to this one
    is_believed: bool
    may_correct: bool
    may_be_old: bool = False

    def carried_on(self, to: float) -> datetime:
        return self.told + timedelta(seconds=to - self.at)

    def leads_to(self, told: datetime, at: float) -> bool:
        return abs(self.carried_on(at) - told) <= MOST_SKEW

    def outdates(self, told: datetime, at: float) -> bool:
        """A server's time neither stands still nor goes back. That of a cache's copies does."""
        return told <= self.told or told < self.carried_on(at) - MOST_SKEW

    def after_a_copy(self, told: datetime, at: float) -> "_Heard":
        """A time that we have not seen run may have come from the same cache."""
        has_run = self.told - self.since > MOST_SKEW
        return self if has_run or self.leads_to(told, at) else self._replace(may_be_old=True)


class SystemClock:
    """The host's time, unless every source that may correct it is over 30 s from that: then the sources'.

    What a source told is carried on by the monotonic clock, so a step of the host's clock shows at once.
    """

    def __init__(self) -> None:
        self._heard: dict[str, _Heard] = {}
        self._unconfirmed: dict[str, _Heard] = {}
        self._own: _Heard | None = None  # the host's time at the start, or when a source's last served

    def host_time(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def hear(self, source: str, told: datetime, may_correct: bool = True) -> None:
        """A time that is over a day from ours is likelier a broken proxy's, unless it follows on from the last.

        One that fits neither the host's clock nor the source's last counts only once the next bears it out.
        A source that may not correct the clock can bear the host's time out, or show a skew while no other is heard.
        """
        now, last = self.monotonic(), self._heard.get(source)
        unconfirmed = self._unconfirmed.pop(source, None)
        off = abs(told - self.host_time())
        # A time that once agreed with the host's is the host's own, carried on.
        has_agreed = off <= MOST_SKEW or bool(last and last.may_correct and last.leads_to(told, now))
        heard = _Heard(told, now, told, off <= _BELIEVABLE, may_correct or has_agreed)
        if last and (told == last.told or (off > MOST_SKEW and last.outdates(told, now))):
            heard = last.after_a_copy(told, now)
        elif last and last.leads_to(told, now):
            heard = heard._replace(since=last.since, is_believed=last.is_believed or heard.is_believed)
        elif last and off > MOST_SKEW and not (unconfirmed and unconfirmed.leads_to(told, now)):
            self._unconfirmed[source] = heard
            return
        self._heard = self._heard | {source: heard}

    @property
    def has_heard(self) -> bool:
        return bool(self._voters(self.monotonic()))

    def _voters(self, now: float) -> list[_Heard]:
        """Those whose time counts, the newest last."""
        heard = sorted(self._heard.values(), key=lambda voter: voter.at)
        recent = [voter for voter in heard if now - voter.at < _HEARD_VALID_SECONDS and not voter.may_be_old]
        return [voter for voter in recent if voter.may_correct] or recent

    def _time_of_sources(self) -> tuple[datetime, bool] | None:
        """The sources' time and whether to go by it, if the host's agrees with none of them."""
        host, now = self.host_time(), self.monotonic()
        voters = self._voters(now)
        if voters or not self._own or now - self._own.at >= _HEARD_VALID_SECONDS:
            self._own = _Heard(host, now, host, is_believed=False, may_correct=False)
        # With no source to ask, a step puts the time in doubt. It may have been a correction, so it is not undone.
        times = [
            (voter.carried_on(now), voter.is_believed and voter.may_correct)
            for voter in voters or [self._own]
        ]
        if any(abs(told - host) <= MOST_SKEW for told, _ in times):
            return None
        # The time that most of them bear out; of equals, the newest.
        return max(
            reversed(times),
            key=lambda vote: (vote[1], sum(abs(vote[0] - other) <= MOST_SKEW for other, _ in times)),
        )

    def now(self) -> datetime:
        theirs = self._time_of_sources()
        return theirs[0] if theirs and theirs[1] else self.host_time()

    def skew(self) -> timedelta | None:
        """How far the host's clock is ahead of the sources', if it is over 30 s off."""
        theirs = self._time_of_sources()
        return self.host_time() - theirs[0] if theirs else None


def skew_of(clock: Clock) -> timedelta | None:
    """A clock that is moved by hand is right by definition."""
    return clock.skew() if isinstance(clock, SystemClock) else None


def host_time(clock: Clock) -> datetime:
    return clock.host_time() if isinstance(clock, SystemClock) and clock.skew() else clock.now()


def sources_time(clock: Clock) -> datetime:
    """The time that the sources tell, even where they may not correct the clock."""
    return host_time(clock) - skew if (skew := skew_of(clock)) else clock.now()


def is_confirmed(clock: Clock) -> bool:
    """Whether a source has told the time that is in use."""
    return not is_untold(clock) and not is_in_doubt(clock)


def is_untold(clock: Clock) -> bool:
    """Whether no source has told any time."""
    return isinstance(clock, SystemClock) and not clock.has_heard


def is_in_doubt(clock: Clock) -> bool:
    """Whether the sources tell another time, and the host's stays in use."""
    return abs(sources_time(clock) - clock.now()) > MOST_SKEW


class _WithMonotonic:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def now(self) -> datetime:
        return self._clock.now()

    def monotonic(self) -> float:
        return self._clock.now().timestamp()

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)


def with_monotonic(clock: Clock) -> Clock:
    """A clock that was written for the first release has no `monotonic`."""
    return clock if hasattr(clock, "monotonic") else _WithMonotonic(clock)
