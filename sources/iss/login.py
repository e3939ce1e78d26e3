"""A subscriber's credentials for ISS: a bearer token, or a MOEX Passport login."""

from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Lock

from sources.errors import Blocked, SourceError
from sources.http import HttpClient, Reply, TimeSource

PASSPORT_URL = "https://passport.moex.com/authenticate"
COOKIE = "MicexPassportCert"
MARKER = "X-MicexPassport-Marker"


@dataclass(frozen=True)
class Credentials:
    token: str | None = field(default=None, repr=False)
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    passport_url: str = PASSPORT_URL


def _marker(reply: Reply) -> str:
    return reply.headers.get(MARKER, "").lower()


class Login:
    """Sends requests as the subscriber, or anonymously where there are no credentials."""

    def __init__(self, http: HttpClient, credentials: Credentials) -> None:
        self._http = http
        self._credentials = credentials
        self._cookie: str | None = None
        self._was_granted = False
        self._logging_in = Lock()

    def is_real_time(self, reply: Reply) -> bool:
        """Whether ISS served a subscriber. A cookie can lapse unnoticed, so with one ISS must say so."""
        if self._credentials.token:
            return _marker(reply) != "denied"
        return bool(self._credentials.user) and _marker(reply) == "granted"

    def get(self, url: str, params: Mapping[str, object]) -> Reply:
        had_cookie = self._cookie is not None
        try:
            reply = self._send(url, params)
            has_lapsed = had_cookie and self._was_granted and _marker(reply) == "denied"
        except Blocked:
            if not had_cookie:
                raise
            has_lapsed = True
        if has_lapsed:  # Log in again, once.
            self._cookie = None
            reply = self._send(url, params)
        self._was_granted = self.is_real_time(reply)
        return reply

    def _send(self, url: str, params: Mapping[str, object]) -> Reply:
        token = self._credentials.token
        secret = token or self._passport_cookie()
        header = {"Authorization": f"Bearer {token}"} if token else {"Cookie": f"{COOKIE}={secret}"}
        try:
            return self._http.get(url, params, header if secret else {}, time_source=TimeSource("iss"))
        except SourceError as error:
            if secret and error.body and secret.encode() in error.body:
                error.body = None  # An error page that echoes the credential is not kept.
            raise

    def _passport_cookie(self) -> str | None:
        credentials = self._credentials
        with self._logging_in:
            if credentials.user and self._cookie is None:
                basic = b64encode(f"{credentials.user}:{credentials.password}".encode()).decode()
                header = {"Authorization": f"Basic {basic}"}
                try:
                    reply = self._http.get(credentials.passport_url, headers=header, web_page=True)
                except SourceError as error:
                    raise type(error)(f"the login failed: {error.cause}", error.url) from None
                self._cookie = reply.cookies.get(COOKIE)
                if not self._cookie:
                    cause = f"the login gave no {COOKIE} cookie; check iss_user and iss_password"
                    raise Blocked(cause, reply.url)
            return self._cookie
