"""What we know, where it came from, and how a rule asks for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from fixings.exact import find_number
from fixings.times import moment_of

SHARE_BOARD, BOND_BOARD, INDEX_BOARD = "TQBR", "TQOB", "SNDX"
FROZEN = "frozen"
GONE = "gone"  # in a series of retractions: its service no longer gives the value of this stamp
NO_FAULT = "none"  # in a listing, under the key `CODE FAULT`: the contract's row could be read


class Kind(StrEnum):
    """A kind of series. A series is named `kind:subject`, such as `index-closes:RGBI`.

    Unless a comment says otherwise, a row is stamped with its date, has an empty key, and holds a
    positive number written without an exponent.
    """

    ICE_SETTLEMENTS = "ice-settlements"  # subject: an ICE contract, SBH24
    INDEX_CLOSES = "index-closes"
    FX_FIXINGS = "fx-fixings"
    CBR_RATES = "cbr-rates"  # stamped with the date the rate takes effect; roubles for one unit
    INDICATIVE_RATES = "indicative-rates"  # subject USD/RUB; stamped with date and time
    INDEX_TICKS = "index-ticks"  # stamped with the time; see tick_key
    INDEX_CANDLES = "index-candles"  # stamped with the minute's start; the minute's close
    CANDLE_RANGES = "candle-ranges"  # stamped as the minute's candle is; value: "LOW HIGH"
    INDEX_WEIGHTS = "index-weights"  # key: the ticker; a percentage, which may be zero
    FUTURES_SETTLEMENTS = "futures-settlements"  # subject: a full contract code, RGBI-12.24
    # Subject: the board. Stamp: the start; key: the ticker; value: "STATUS END_STAMP". A stretch never
    # crosses Moscow midnight, so that one day's statuses are found by that day's stamps.
    TRADING_STATUS = "trading-status"
    # A poll is one small row, whose value names a board: the statuses of all shares, stored once a day.
    # With the key `frozen`, it is of a board that had stood still, and speaks only for the shares that are not trading.
    STATUS_SNAPSHOTS = "status-snapshots"
    STATUS_BOARDS = "status-boards"  # key: the board's name; value: "AFKS=T AFLT=T ..."
    # Subject TQBR/SBER; stamped with the start of each minute that had a trade.
    SHARE_CANDLES = "share-candles"
    CBR_COVERAGE = "cbr-coverage"  # a reply listed every rate from the date in the key to the stamp
    CALENDAR = "calendar"  # stamp: a month; value: its listed days, "1=closed 27=open"
    ICE_MARKETS = "ice-markets"  # subject SB; undated; key SBH24; ICE's market id
    ICE_EXPIRIES = "ice-expiries"  # subject SB; undated; key "SBH24 LTD" or "SBH24 FND"; a date
    LISTINGS = "listings"  # subject: an asset; undated; key "RGBI-12.26 MINSTEP"; ISS's value
    ANNOUNCEMENTS = "announcements"  # subject: a contract; undated; key: each last trading day ever listed
    INITIAL_MARGINS = "initial-margins"  # subject: a contract; stamped with the time it was set
    PRICE_BANDS = "price-bands"  # subject: a contract; stamped with the day it was listed; value: "LOW HIGH"
    # Subject: a contract; its price in the listing once it has expired. Key: the column; a row with none is not used.
    LISTED_SETTLEMENTS = "listed-settlements"
    DESCRIPTIONS = "descriptions"  # subject: a contract; undated; ISS's words on how it is executed
    # Subject: a contract; stamped with the time; a description's fingerprint.
    ACKNOWLEDGEMENTS = "acknowledgements"
    WITHDRAWALS = "withdrawals"  # subject *; stamped with the time; key: a SHA-256; value: the action as JSON
    UNFINISHED_FILES = "unfinished-files"  # undated; those in the ICE folder, as a JSON object
    RETRACTIONS = "retractions"  # subject: another series; stamped as its value is; see GONE
    DECISIONS = "decisions"  # subject: a contract; undated; key: a field of Decision
    ACTIONS = "actions"  # subject: a contract; stamped with the time; an operator's action as JSON

    def of(self, subject: str) -> str:
        return f"{self}:{subject}"


RATE_KINDS = (Kind.FX_FIXINGS, Kind.CBR_RATES, Kind.INDICATIVE_RATES)
UNDATED = 0
WITHDRAWALS = Kind.WITHDRAWALS.of("*")


@lru_cache(4096)
def split_series(series: str) -> tuple[Kind, str]:
    kind, _, subject = series.partition(":")
    return Kind(kind), subject


def kind_of(series: str) -> Kind:
    return split_series(series)[0]


def tick_key(position: int) -> str:
    """The key of the first (0), second (1), ... index value that bears one and the same time."""
    return f"{position:04}" if position else ""


def same_value(one: str, other: str) -> bool:
    """Whether two values say the same thing: 98.6 and 98.60 do."""
    return one == other or ((number := find_number(one)) is not None and number == find_number(other))


Row = tuple[int, str, str]
"""Stamp, key and value."""


class Batch(NamedTuple):
    """Rows of one series. One reply or file never gives the same series, stamp and key twice."""

    series: str
    rows: Sequence[Row]


class Outcome(StrEnum):
    """How a request ended."""

    OK = "ok"
    EMPTY = "empty"  # a well-formed answer that holds no value
    UNREACHABLE = "unreachable"
    BLOCKED = "blocked"
    MALFORMED = "malformed"

    @property
    def answered(self) -> bool:
        return self in (Outcome.OK, Outcome.EMPTY)


@dataclass(frozen=True, slots=True)
class Evidence:
    """One reply, failed request, imported file or operator's action."""

    series: str  # what was asked for
    source: str  # iss, ice, cbr, file or operator
    parser: str  # with `context`, all that is needed to read the bytes again
    context: Mapping[str, Any]
    url: str
    learnt_at: datetime
    outcome: Outcome = Outcome.OK
    detail: str = ""
    live: bool = False  # taken by the daemon, so `learnt_at` tells whether it came in time
    sha256: str | None = None
    id: int = 0  # given by the store, in commit order
    added: int = 0  # observations that were new
    revised: int = 0  # observations that replaced another value
    repeated: int = 0  # observations that repeat what another file or source has said

    @property
    def is_file(self) -> bool:
        return self.source == "file"

    @property
    def by_hand(self) -> bool:
        """Whether a person imported it. The daemon's watched folder is a source like any other."""
        return self.is_file and not self.live

    @property
    def is_from_folder(self) -> bool:
        return self.is_file and self.live

    @property
    def source_id(self) -> str:
        """Whose word it is: all the files that people import speak as one source, and so does the folder."""
        return "folder" if self.is_from_folder else self.source

    @property
    def written_at(self) -> int | None:
        """The stamp of a folder's file, by the file system's clock. Earlier releases did not record it."""
        return self.context.get("written_at")

    @property
    def may_be_late(self) -> bool:
        """A file counts as on time. Only those that an earlier release read from the folder did not."""
        return self.live and self.written_at is None

    @property
    def lacks_line_end(self) -> bool:
        """Whether it is a file of ICE's settlements whose last line has none."""
        return bool(self.context.get("no_line_end"))

    @property
    def made_at(self) -> datetime:
        """When a reply was made: earlier than we learnt of it, if a cache had kept it."""
        return self.learnt_at - timedelta(seconds=self.context.get("age", 0))

    @property
    def is_partly_stored(self) -> bool:
        """Whether it is a file of which the first release kept only the rows that changed something."""
        return self.is_file and "options" in self.context and "edition" not in self.context["options"]

    @property
    def importer(self) -> str | None:
        """Who imported it. The first release did not record that."""
        return self.context.get("by")

    @property
    def is_signed(self) -> bool:
        """Whether the importer's name is that of an operator's token, and not only typed."""
        return bool(self.context.get("signed"))

    @property
    def is_correction(self) -> bool:
        return bool(self.context.get("correction"))

    @property
    def unofficial(self) -> str | None:
        """What a file's values are, such as "a vendor's close", if they are not the publisher's own figures."""
        return self.context.get("unofficial")

    @property
    def news(self) -> int:
        """How many observations point to it."""
        return self.added + self.revised + self.repeated


class Observation(NamedTuple):
    series: str
    stamp: int
    key: str
    value: str
    revision: int
    evidence: Evidence
    others: tuple["Observation", ...] = ()  # what else has been said of this stamp and key, and not withdrawn

    @property
    def statements(self) -> list["Observation"]:
        """This and the others, oldest first."""
        return sorted((self._replace(others=()), *self.others), key=lambda statement: statement.revision)

    @property
    def number(self) -> Decimal:
        return Decimal(self.value)

    @property
    def moment(self) -> datetime:
        return moment_of(self.stamp)

    @property
    def day(self) -> date:
        return self.moment.date()


class Facts(Protocol):
    """The value in force of each observation, as known at one moment. `inputs.statements` says which that is."""

    def between(self, series: str, first: int, last: int) -> Sequence[Observation]:
        """Those stamped from `first` to `last`, both included, ordered by stamp and key."""

    def latest(self, series: str, last: int) -> Sequence[Observation]:
        """Those that bear the greatest stamp up to `last`, ordered by key."""

    def last_request(self, series: str, until: datetime) -> Evidence | None:
        """The last request for a series up to a moment, however it ended."""


def undated(facts: Facts, series: str) -> dict[str, Observation]:
    return {row.key: row for row in facts.between(series, UNDATED, UNDATED)}
