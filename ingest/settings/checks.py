"""The forms that the value of a setting may take."""

import base64
import json
import os
import re
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, SecretStr


def _web_address(text: str) -> str:
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or re.search(r"\s", text):
        raise ValueError("must be an http:// or https:// URL")
    return text


def _base_url(text: str) -> str:
    parts = urlsplit(_web_address(text))
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("must hold no login and no query, as it is stored with the evidence")
    return text.rstrip("/")


def _secret_url(secret: SecretStr) -> SecretStr:
    _web_address(secret.get_secret_value())
    return secret


def _header_safe(secret: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", secret.get_secret_value()):
        raise ValueError("must be ASCII with no spaces")
    return secret


def webhook_key(secret: SecretStr) -> bytes:
    """The secret's bytes, whether or not its base64 is padded."""
    try:
        return base64.b64decode(secret.get_secret_value().removeprefix("whsec_").rstrip("=") + "==")
    except ValueError:
        return b""


def _signing_key(secret: SecretStr) -> SecretStr:
    text, key = secret.get_secret_value(), webhook_key(secret)
    if not re.fullmatch(r"whsec_[A-Za-z0-9+/]+={0,2}", text) or not key:
        advice = "make one with: echo whsec_$(openssl rand -base64 32)"
        raise ValueError(f"must be whsec_ and then base64; {advice}")
    return secret


def _address(text: str) -> str:
    match = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):([0-9]{1,5})", text)
    if not match or int(match[2]) > 65535:
        raise ValueError("must be HOST:PORT, such as 127.0.0.1:8080")
    return text


def permission_denied(path: Path) -> str:
    """Why this user may not read a file. The cause is the file itself, or the folder that hides it."""
    message = f"cannot read {path}: Permission denied to user {os.geteuid()}"
    for place in (path, *path.parents):
        with suppress(OSError):
            status = place.stat()
            owners = f"owner {status.st_uid}, group {status.st_gid}"
            return f"{message}; {place} has {owners} and mode {status.st_mode & 0o7777:04o}"
    return message


def _existing(path: Path) -> Path:
    try:
        path.stat()
    except PermissionError:
        raise ValueError(permission_denied(path)) from None
    except OSError:
        raise ValueError(f"{path} does not exist") from None
    if not os.access(path, os.R_OK):
        raise ValueError(permission_denied(path))
    return path


def listed(separator: str) -> BeforeValidator:
    """A list may be one string, as it must be in the environment."""

    def split(value: Any) -> Any:
        if isinstance(value, str) and value.startswith("["):
            return json.loads(value)
        return [part for part in re.split(separator, value) if part] if isinstance(value, str) else value

    return BeforeValidator(split)


BaseUrl = Annotated[str, AfterValidator(_base_url)]
SecretUrl = Annotated[SecretStr, AfterValidator(_secret_url)]
Existing = Annotated[Path, AfterValidator(_existing)]
HeaderSecret = Annotated[SecretStr, AfterValidator(_header_safe)]
WebhookSecret = Annotated[SecretStr, AfterValidator(_signing_key)]
Address = Annotated[str, AfterValidator(_address)]


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
