"""What every request must pass: the limits on its size, and a token where one is needed."""

import base64
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ingest.app import App
from ingest.settings import is_loopback
from store import tokens
from store.database import StoreError

MAX_URL_BYTES = 2 << 10
MAX_HEADER_BYTES = 16 << 10

OPEN_PATHS = ("/healthz", "/readyz")

_POLICY = (
    b"default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    b"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_ON_EVERY_REPLY = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"content-security-policy", _POLICY),
]


def _refusal(asked: Headers, status: int, detail: str, **headers: str) -> Response:
    if "text/html" in asked.get("accept", ""):
        return PlainTextResponse(f"moex-fixings: {detail}", status, headers)
    return JSONResponse({"detail": detail}, status, headers)


def _secret(authorization: str) -> str:
    """A bearer token, or the password of a Basic login, which is how a browser can send one."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() != "basic":
        return value.strip() if scheme.lower() == "bearer" else ""
    try:
        return base64.b64decode(value).decode().partition(":")[2]
    except ValueError:
        return ""


def _is_local(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, ours: App) -> None:
        self._next, self._app = app, ours
        self._needs_token = ours.settings.needs_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_ON_EVERY_REPLY]
            await send(message)

        await (await self._refuse(scope) or self._next)(scope, receive, send_with_headers)

    async def _refuse(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if len(scope["raw_path"]) + len(scope["query_string"]) > MAX_URL_BYTES:
            return _refusal(headers, 414, f"the URL is over the limit of {MAX_URL_BYTES} bytes")
        if sum(len(name) + len(value) for name, value in scope["headers"]) > MAX_HEADER_BYTES:
            return _refusal(headers, 431, f"the headers are over the limit of {MAX_HEADER_BYTES} bytes")
        if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
            return _refusal(headers, 413, "the API only reads, so a request has no body", Connection="close")
        # Under a name that is not loopback's, a request may come from a web page that has rebound its own name.
        is_trusted = not self._needs_token and _is_local(headers.get("host", "localhost"))
        if is_trusted or scope["path"] in OPEN_PATHS:
            return None
        try:
            if await run_in_threadpool(self._is_live, _secret(headers.get("authorization", ""))):
                return None
        except StoreError:
            return _refusal(headers, 503, "the store cannot be reached")
        challenge = {"WWW-Authenticate": 'Basic realm="moex-fixings: give a token as the password"'}
        detail = "send a live token as `Authorization: Bearer TOKEN`, or as a password"
        return _refusal(headers, 401, detail, **challenge)

    def _is_live(self, secret: str) -> bool:
        with self._app.db.read() as tx:
            return tokens.find(tx, secret) is not None
