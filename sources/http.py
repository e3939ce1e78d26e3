"""The one HTTP client: a rate limit, an overall deadline, a size cap, and retries."""

import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, as_completed
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from threading import Lock, Thread
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode, urlsplit

import requests
import tenacity
import urllib3
from requests.adapters import HTTPAdapter

from fixings.errors import InputError
from sources.clock import Clock, SystemClock, sources_time
from sources.errors import Blocked, Malformed, SourceError, Unreachable

USER_AGENT = "moex-fixings/0.1 (settlement price service)"
MAX_REPLY_BYTES = 16 << 20  # after decompression
MAX_RETRY_AFTER_SECONDS = 10
ATTEMPTS = 4

_HEADERS = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip", "Cache-Control": "no-cache"}
_KEPT_OF_A_FAILURE = 64 << 10
_WEB_PAGE = re.compile(rb"<(!doctype\s+html|html|head|body|script|title)\b", re.IGNORECASE)
_CACHE_HIT = re.compile(r"(?<![a-z])(hit|stale|updating|revalidated)(?![a-z])", re.IGNORECASE)
_OLDEST_COPY = timedelta(days=7)  # A `Date` before that is likelier a broken clock's.
# A day's value may change that evening, and is needed by morning. So a copy that gives no age counts as this old.
_UNKNOWN_AGE_SECONDS = 8 * 3600
_JITTER = tenacity.wait_random_exponential(multiplier=0.25, max=4)

_Result = TypeVar("_Result")
_HURRY: ContextVar[float | None] = ContextVar("hurry", default=None)


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: Mapping[str, str]
    cookies: Mapping[str, str | None]
    body: bytes
    received_at: datetime
    server_time: datetime | None = None  # unless a cache or another server may have answered
    clock_lead: timedelta = timedelta(0)  # how far `received_at` is ahead of the time that the sources tell

    @property
    def made_at(self) -> datetime:
        """A cache's copy shows what was so when it was made. Some caches give an `Age`, and some keep the `Date`."""
        ages = [_header_seconds(age) for age in re.findall("[0-9]+", self.headers.get("Age", ""))]
        dated = _header_time(self.headers.get("Date", ""))
        if dated and timedelta(minutes=1) < self.received_at - dated < _OLDEST_COPY:
            ages.append(int((self.received_at - dated).total_seconds()))
        age = max(ages, default=_UNKNOWN_AGE_SECONDS if _is_a_copy(self.headers) else 0)
        return self.received_at - max(timedelta(seconds=age), self.clock_lead)


class TimeSource(NamedTuple):
    """The service whose time a reply tells, whichever of its hosts sent it."""

    name: str
    may_correct: bool = True


class _TryAgain(Exception):
    def __init__(self, error: SourceError, wait: float = 0) -> None:
        self.error = error
        self.wait = wait


def _pause(state: tenacity.RetryCallState) -> float:
    failure = state.outcome and state.outcome.exception()
    return max(_JITTER(state), failure.wait if isinstance(failure, _TryAgain) else 0)


def in_background(work: Callable[[], _Result]) -> Future[_Result]:
    """For work that may never end. A socket's timeout bounds neither a name lookup nor a slow drip."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def within(seconds: float, work: Callable[[], _Result]) -> _Result:
    return in_background(work).result(max(seconds, 0))


def describe(error: BaseException) -> str:
    """Why a connection failed, without the URL or headers that requests puts in its own messages."""
    if isinstance(error, requests.exceptions.SSLError):
        advice = "if the certificate is from a CA that this host lacks, set `extra_ca`, or `ca_bundle`"
        return f"TLS failed; {advice}"
    if isinstance(error, TimeoutError | requests.Timeout | urllib3.exceptions.TimeoutError):
        return "no whole answer came in time"
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and isinstance(cause.strerror, str):
            return cause.strerror.lower()
        cause = cause.__cause__ or cause.__context__
    return f"the connection failed ({type(error).__name__})"


NETWORK_ERRORS = (OSError, urllib3.exceptions.HTTPError, ValueError)


def _drop_redirect_body(response: requests.Response, **_: Any) -> None:
    """requests would read a redirect's body with no cap on its size."""
    if response.is_redirect:
        response.close()


def _read_body(url: str, response: requests.Response, deadline: float) -> bytes:
    body = bytearray()
    while chunk := response.raw.read1(1 << 20, decode_content=True):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise Malformed(f"the reply is over the limit of {MAX_REPLY_BYTES >> 20} MiB", url)
        if time.monotonic() > deadline:
            raise TimeoutError
    if response.raw.length_remaining:
        raise ConnectionError(0, "the reply was cut short")
    return bytes(body)


def _is_web_page(body: bytes) -> bool:
    start = body[:1024].lstrip(b"\xef\xbb\xbf \t\r\n")
    return start.startswith(b"<") and bool(_WEB_PAGE.search(start))


def _marks_a_copy(name: str, value: str) -> bool:
    """Whether a header says that a cache answered, as `Age: 60` and `X-Cache: HIT` do."""
    if name in ("age", "x-cache-hits"):
        return bool(value.strip("0, "))
    if name == "warning":
        return value.startswith("11")
    return "cache" in name and "control" not in name and bool(_CACHE_HIT.search(value))


def _is_a_copy(headers: Mapping[str, str]) -> bool:
    return any(_marks_a_copy(name.lower(), value) for name, value in headers.items())


def _server_time(url: str, response: requests.Response, body: bytes) -> datetime | None:
    """Only data that is fresh from the host that we asked tells its time. An error or a page may be a proxy's.

    Some caches keep a copy's `Date` and some renew it, so no sum with `Age` gives the time.
    """
    if response.status_code != 200 or _is_web_page(body):
        return None
    if response.history and urlsplit(response.url).netloc != urlsplit(url).netloc:
        return None
    return None if _is_a_copy(response.headers) else _header_time(response.headers.get("Date", ""))


def _header_time(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (TypeError, ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _header_seconds(text: str) -> int:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else 0


@contextmanager
def hurrying(seconds: float | None) -> Iterator[None]:
    """Give each request of this thread no more than so long."""
    token = _HURRY.set(seconds)
    try:
        yield
    finally:
        _HURRY.reset(token)


def retry_after(headers: Mapping[str, str], now: datetime) -> float:
    """The seconds that a reply asks us to wait, if it does."""
    asked = headers.get("Retry-After", "").strip()
    if until := _header_time(asked):
        return (until - now).total_seconds()
    return _header_seconds(asked)


class _Trusting(HTTPAdapter):
    def __init__(self, context: ssl.SSLContext) -> None:
        super().__init__()
        self._context = context

    def build_connection_pool_key_attributes(self, *arguments: Any, **options: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*arguments, **options)
        return host, {**pool, "ssl_context": self._context}


def trust_also(session: requests.Session, *files: Path | None) -> None:
    """Have a session trust the CAs in these PEM files beside those that it would."""
    if any(files):
        context = urllib3.util.create_urllib3_context()
        for path in filter(None, files):
            try:
                context.load_verify_locations(path)
            except OSError:
                raise InputError(f"{path} is not a PEM file of certificates that can be read") from None
        session.mount("https://", _Trusting(context))


class HttpClient:
    def __init__(
        self,
        session: requests.Session,
        clock: Clock,
        requests_per_second: float = 5,
        deadline_seconds: float = 30,
        ca_bundle: str | None = None,
    ) -> None:
        self.clock = clock
        self._session = session
        self._spacing = 1 / requests_per_second
        self._deadline = deadline_seconds
        self._verify = ca_bundle or True
        self._next_slot: dict[str, float] = {}
        self._slots = Lock()

    def get(
        self,
        url: str,
        params: Mapping[str, object] | None = None,
        headers: Mapping[str, str] | None = None,
        web_page: bool = False,
        time_source: TimeSource | None = None,
    ) -> Reply:
        """A reply with status 200, within the deadline, retries included. Unless `web_page`, HTML is a block.

        The clock hears the reply's time only if `time_source` says whose it is.
        """
        if params:
            url = f"{url}?{urlencode(params, safe='/,')}"
        self._take_turn(url)  # The deadline is the source's, so it does not count our own queue.
        allowed = min(self._deadline, _HURRY.get() or self._deadline)
        deadline = time.monotonic() + allowed
        download = partial(self._download, url, headers or {}, deadline, allowed, time_source)
        tries: set[Future[Reply]] = set()

        def try_again() -> Reply:
            """A slow source looks like a dead connection. So a silent try stays open, and may still answer."""
            tries.add(in_background(download))
            ended = next(as_completed(tries, min(allowed / 2, deadline - time.monotonic())))
            tries.remove(ended)
            return ended.result()

        retrying = tenacity.Retrying(
            sleep=self.clock.sleep,
            stop=tenacity.stop_after_attempt(ATTEMPTS) | tenacity.stop_before_delay(allowed),
            wait=_pause,
            before=lambda state: self._take_turn(url) if state.attempt_number > 1 else None,
            retry=tenacity.retry_if_exception_type(_TryAgain),
            reraise=True,
        )
        try:
            reply = retrying(self._attempt, url, try_again)
        except _TryAgain as last:
            raise last.error from None
        if not web_page and _is_web_page(reply.body):
            raise Blocked("a web page came in place of data", url, reply.body[:_KEPT_OF_A_FAILURE])
        return reply

    def _attempt(self, url: str, try_again: Callable[[], Reply]) -> Reply:
        try:
            reply = try_again()
        except (urllib3.exceptions.DecodeError, requests.TooManyRedirects) as error:
            raise Malformed(f"the reply cannot be read ({type(error).__name__})", url) from None
        except NETWORK_ERRORS as error:
            raise _TryAgain(Unreachable(describe(error), url)) from None
        if reply.status == 200:
            return reply
        failure = (f"HTTP status {reply.status}", url, reply.body[:_KEPT_OF_A_FAILURE])
        wait = min(retry_after(reply.headers, reply.received_at), MAX_RETRY_AFTER_SECONDS)
        if reply.status == 429:
            raise _TryAgain(Blocked(*failure), wait)
        if reply.status >= 500 or reply.status == 408:
            raise _TryAgain(Unreachable(*failure), wait)
        raise (Blocked if reply.status in (401, 402, 403, 407, 451) else Malformed)(*failure)

    def _take_turn(self, url: str) -> None:
        with self._slots:
            host, now = urlsplit(url).netloc, time.monotonic()
            slot = max(now, self._next_slot.get(host, now))
            self._next_slot[host] = slot + self._spacing
        if slot > now:
            self.clock.sleep(slot - now)

    def _download(
        self, url: str, headers: Mapping[str, str], deadline: float, silence: float, source: TimeSource | None
    ) -> Reply:
        with self._session.get(
            url,
            headers={**_HEADERS, **headers},
            stream=True,
            timeout=silence,
            verify=self._verify,
            hooks={"response": _drop_redirect_body},
        ) as response:
            clock = self.clock if isinstance(self.clock, SystemClock) else None
            began = clock.monotonic() if clock else 0
            body = _read_body(url, response, deadline)
            steps = (*response.history, response)
            cookies = {cookie.name: cookie.value for step in steps for cookie in step.cookies}
            told = _server_time(url, response, body)
            if clock and source and told:
                # `Date` is cut to the second, and came before the body.
                with suppress(OverflowError):
                    since = timedelta(seconds=0.5 + int(clock.monotonic() - began))
                    clock.hear(source.name, told + since, source.may_correct)
            now = self.clock.now()
            lead = timedelta(seconds=max(int((now - sources_time(self.clock)).total_seconds()), 0))
            return Reply(url, response.status_code, response.headers, cookies, body, now, told, lead)
