"""Settings: `fixings.toml`, or the file that FIXINGS_CONFIG names, with the environment laid over it."""

import base64
import difflib
import json
import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from fixings.catalogue import parse_toml
from fixings.errors import InputError, quoted

PREFIX = "FIXINGS_"
DEFAULT_FILE = Path("fixings.toml")
MAX_TOML_BYTES = 1 << 20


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


def _signing_key(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value()
    try:
        key = base64.b64decode(text.removeprefix("whsec_").rstrip("=") + "==")
    except ValueError:
        key = b""
    if not re.fullmatch(r"whsec_[A-Za-z0-9+/]+={0,2}", text) or not key:
        raise ValueError(
            "must be whsec_ and then base64; make one with: echo whsec_$(openssl rand -base64 32)"
        )
    return secret


def _address(text: str) -> str:
    if (
        not (match := re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):([0-9]{1,5})", text))
        or int(match[2]) > 65535
    ):
        raise ValueError("must be HOST:PORT, such as 127.0.0.1:8080")
    return text


def _existing(path: Path) -> Path:
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    return path


def _list(separator: str) -> BeforeValidator:
    """A list may be one string, as it must be in the environment."""

    def split(value: Any) -> Any:
        if isinstance(value, str) and value.startswith("["):
            return json.loads(value)
        return [item for item in re.split(separator, value) if item] if isinstance(value, str) else value

    return BeforeValidator(split)


BaseUrl = Annotated[str, AfterValidator(_base_url)]
SecretUrl = Annotated[SecretStr, AfterValidator(_secret_url)]
Existing = Annotated[Path, AfterValidator(_existing)]


def _setting(default: Any, description: str, example: Any = None, **bounds: Any) -> Any:
    return Field(
        default, description=description, examples=[default if example is None else example], **bounds
    )


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, extra="forbid", frozen=True, str_strip_whitespace=True
    )

    db: SecretStr = _setting(
        "sqlite:///fixings.db", "The store: a SQLAlchemy URL of a SQLite file or a PostgreSQL database."
    )
    catalogue: Existing | None = _setting(
        None, "A TOML file laid over the shipped catalogue.", "catalogue.toml"
    )
    assets: Annotated[tuple[str, ...], NoDecode, _list(r"[\s,]+")] = _setting(
        (),
        "The assets to fetch for and settle. By default, every confirmed cash-settled one.",
        ["SUGR", "RGBI", "MIX"],
    )

    iss_url: BaseUrl = _setting(
        "https://iss.moex.com/iss", "MOEX ISS. Subscribers with a token use https://apim.moex.com/iss."
    )
    ice_url: BaseUrl = _setting("https://www.ice.com", "ICE's public site.")
    cbr_url: BaseUrl = _setting("https://www.cbr.ru", "The Bank of Russia.")
    passport_url: BaseUrl = _setting("https://passport.moex.com/authenticate", "Where iss_user logs in.")
    iss_token: Annotated[SecretStr, AfterValidator(_header_safe)] | None = _setting(
        None, "A subscriber's bearer token.", "TOKEN"
    )
    iss_user: str | None = _setting(
        None, "A subscriber's MOEX Passport login, in place of a token.", "desk@example.org"
    )
    iss_password: SecretStr | None = _setting(None, "The password of iss_user.", "PASSWORD")
    iss_delay_seconds: int = _setting(
        900, "How late ISS shows share statuses to those who do not subscribe.", ge=0, le=3600
    )
    ice_site: bool = _setting(
        True, "Whether to ask ICE's site at all. Turn it off if your licence covers only files."
    )
    ice_dir: Path | None = _setting(
        None, "A folder that the daemon watches for ICE subscription files.", "/srv/ice"
    )
    ca_bundle: Existing | None = _setting(None, "A PEM file of the CAs to trust for the sources.", "ca.pem")
    requests_per_second: float = _setting(
        5, "The most requests a second to one host.", gt=0, allow_inf_nan=False
    )
    request_deadline_seconds: float = _setting(
        30, "How long one request may take, retries included.", gt=0, le=600
    )

    listen: Annotated[str, AfterValidator(_address)] = _setting(
        "127.0.0.1:8080", "The address of the API and the console."
    )
    banner: str | None = _setting(None, "A line at the top of every page of the console.", "Production")
    require_token: bool = _setting(
        False, "Ask for a token on loopback too, as you must behind a reverse proxy."
    )
    four_eyes: bool = _setting(
        False, "An operator's action takes effect only when a second operator repeats it."
    )
    webhook_url: SecretUrl | None = _setting(
        None, "Where each event is posted.", "https://clearing.example.org/fixings"
    )
    webhook_secret: Annotated[SecretStr, AfterValidator(_signing_key)] | None = _setting(
        None, "The key that signs webhooks: whsec_ and then base64.", "whsec_..."
    )
    retry_cap_seconds: int = _setting(
        60, "The longest wait before a failed delivery or alert is tried again.", ge=1, le=3600
    )
    drop_dir: Path | None = _setting(
        None, "A folder that gets one JSON file for each event.", "/srv/clearing/in"
    )

    # An Apprise URL may hold commas of its own, so a comma parts two only before a scheme.
    alert_urls: Annotated[tuple[SecretStr, ...], NoDecode, _list(r"[\s,]+(?=\w+://)")] = _setting(
        (), "Apprise URLs that get every alert.", ["mailtos://user:password@example.org?to=desk@example.org"]
    )
    alert_repeat_minutes: int = _setting(15, "How often an open critical alert is sent again.", ge=1, le=1440)
    heartbeat_url: SecretUrl | None = _setting(
        None,
        "A watchdog's URL, fetched each minute while the leader is well.",
        "https://watchdog.example.org/ping",
    )
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(lambda text: str(text).lower())
    ] = _setting("info", "The least level that the daemon logs: debug, info, warning or error.")

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for one, other in (
            ("webhook_url", "webhook_secret"),
            ("iss_user", "iss_password"),
            ("iss_password", "iss_user"),
        ):
            if getattr(self, one) and not getattr(self, other):
                raise ValueError(f"{one} is set, so {other} ({PREFIX}{other.upper()}) must be too")
        return self

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """Only `load` reads the environment, so that the demo's settings can never reach a real store or feed."""
        return (init_settings,)

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def needs_token(self) -> bool:
        return self.require_token or not is_loopback(self.address[0])


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def reveal(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def read_text(path: Path) -> str:
    """A settings or catalogue file, however it was saved."""
    from sources.files import decode_text

    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TOML_BYTES >> 20} MiB")
    try:
        text = decode_text(data, str(path))
    except InputError as error:
        raise InputError(str(error).removesuffix(", or give --encoding")) from None
    # A line that is pasted from a web page may have no-break spaces before its value.
    return re.sub(r"""(?m)^[^"'\n]*""", lambda start: start[0].replace("\xa0", " "), text)


def _nearest(name: str, cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(name, Settings.model_fields, 1, cutoff)), None)


def load() -> Settings:
    named = os.environ.get(f"{PREFIX}CONFIG")
    path = Path(named) if named else DEFAULT_FILE
    written = parse_toml(read_text(path), str(path)) if named or path.exists() else {}
    in_file: dict[str, Any] = {}
    for key, value in written.items():
        name = key.strip().lower().replace("-", "_").removeprefix(PREFIX.lower())
        if name not in Settings.model_fields:
            hint = (
                f"did you mean {near}?"
                if (near := _nearest(name, 0.6))
                else "`fixings init --print` lists them"
            )
            raise InputError(f"{path}: no setting is named {quoted(key)}; {hint}")
        if name in in_file:
            raise InputError(f"{path}: {name} is set twice")
        in_file[name] = value
    for variable in os.environ:
        name = variable.removeprefix(PREFIX).lower()
        if (
            variable.startswith(PREFIX)
            and name not in Settings.model_fields
            and (near := _nearest(name, 0.92))
        ):
            raise InputError(f"{variable} is not a setting; did you mean {PREFIX}{near.upper()}?")
    in_environment = EnvSettingsSource(Settings)()
    try:
        return Settings(**{key: value for key, value in in_file.items() if value != ""} | in_environment)
    except ValidationError as error:
        # The value is never shown: it may be a secret.
        problem = error.errors()[0]
        name = str(problem["loc"][0]) if problem["loc"] else ""
        place = (
            f"{PREFIX}{name.upper()}" if name in in_environment else f"{path}: {name}" if name else "settings"
        )
        raise InputError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None


def template() -> str:
    """A settings file in which every setting is described and commented out."""
    lines = [
        "# Settings of moex-fixings. Remove the # before a setting to change it.",
        f"# The environment overrides this file: `db` is {PREFIX}DB, and so on.",
    ]
    for name, field in Settings.model_fields.items():
        assert field.examples
        shown = "" if field.default == field.examples[0] else " An example:"
        lines += ["", f"# {field.description}{shown}", f"# {name} = {json.dumps(field.examples[0])}"]
    return "\n".join(lines) + "\n"
