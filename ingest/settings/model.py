"""Every setting, with its default and its description."""

import hashlib
import os
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, PydanticBaseSettingsSource, SettingsConfigDict

from ingest.settings import checks
from ingest.settings.checks import Address, BaseUrl, Existing, HeaderSecret, SecretUrl, WebhookSecret

PREFIX = "FIXINGS_"


def _setting(default: Any, description: str, example: Any = None, **bounds: Any) -> Any:
    examples = [default if example is None else example]
    return Field(default, description=description, examples=examples, **bounds)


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
    assets: Annotated[tuple[str, ...], NoDecode, checks.listed(r"[\s,]+")] = _setting(
        (),
        "The assets to fetch for and settle. By default, every confirmed cash-settled one.",
        ["SUGR", "RGBI", "MIX"],
    )

    rehearse: bool = _setting(
        True, "Whether the daemon rehearses each asset's next expiry on every trading day."
    )

    iss_url: BaseUrl = _setting(
        "https://iss.moex.com/iss", "MOEX ISS. Subscribers with a token use https://apim.moex.com/iss."
    )
    ice_url: BaseUrl = _setting("https://www.ice.com", "ICE's public site.")
    cbr_url: BaseUrl = _setting("https://www.cbr.ru", "The Bank of Russia.")
    passport_url: BaseUrl = _setting("https://passport.moex.com/authenticate", "Where iss_user logs in.")
    iss_token: HeaderSecret | None = _setting(None, "A subscriber's bearer token.", "TOKEN")
    iss_user: str | None = _setting(
        None, "A subscriber's MOEX Passport login, in place of a token.", "desk@example.org"
    )
    iss_password: SecretStr | None = _setting(None, "The password of iss_user.", "PASSWORD")
    iss_delay_seconds: int = _setting(
        900,
        "When to start polling statuses without a subscription. Their real delay is measured.",
        ge=0,
        le=3600,
    )
    ice_site: bool = _setting(
        True, "Whether to ask ICE's site at all. Turn it off if your licence covers only files."
    )
    ice_dir: Path | None = _setting(
        None, "A folder that the daemon watches for ICE subscription files.", "/srv/ice"
    )
    extra_ca: Existing | None = _setting(
        None,
        "A PEM file of CAs to trust beside the usual ones. ISS needs the Russian Trusted Root CA.",
        "ca.pem",
    )
    ca_bundle: Existing | None = _setting(
        None,
        "A PEM file of the only CAs to trust for the sources. The webhook and the heartbeat trust them too.",
        "ca.pem",
    )
    requests_per_second: float = _setting(
        5, "The most requests a second to one host.", gt=0, allow_inf_nan=False
    )
    request_deadline_seconds: float = _setting(
        30, "How long one request may take, retries included.", gt=0, le=600
    )

    listen: Address = _setting("127.0.0.1:8080", "The address of the API and the console.")
    banner: str | None = _setting(None, "A line at the top of every page of the console.", "Production")
    require_token: bool = _setting(
        False, "Ask for a token on loopback too, as you must behind a reverse proxy."
    )
    four_eyes: bool = _setting(
        False, "An operator's action takes effect only when a second operator repeats it."
    )
    signing_key: Existing | None = _setting(
        None,
        "A private key from `fixings key create`, which signs checkpoints, events and bundles.",
        "fixings.key",
    )
    webhook_url: SecretUrl | None = _setting(
        None, "Where each event is posted.", "https://clearing.example.org/fixings"
    )
    webhook_secret: WebhookSecret | None = _setting(
        None, "The key that signs webhooks: whsec_ and then base64.", "whsec_..."
    )
    retry_cap_seconds: int = _setting(
        60, "The longest wait before a failed delivery or alert is tried again.", ge=1, le=3600
    )
    drop_dir: Path | None = _setting(
        None, "A folder that gets one JSON file for each event.", "/srv/clearing/in"
    )

    # An Apprise URL may hold commas of its own, so a comma parts two only before a scheme.
    alert_urls: Annotated[tuple[SecretStr, ...], NoDecode, checks.listed(r"[\s,]+(?=\w+://)")] = _setting(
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
        needs = {"webhook_url": "webhook_secret", "iss_user": "iss_password", "iss_password": "iss_user"}
        for one, other in needs.items():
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
    def secret_is_short(self) -> bool:
        """Whether the webhook's key has under the 24 bytes that Standard Webhooks asks for."""
        return self.webhook_secret is not None and len(checks.webhook_key(self.webhook_secret)) < 24

    @property
    def needs_token(self) -> bool:
        return self.require_token or not checks.is_loopback(self.address[0])


def reveal(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


@cache
def address_id(url: str) -> str:
    """A name for a URL that can be stored. It is stretched, as a password in the URL may be short."""
    return hashlib.pbkdf2_hmac("sha256", os.fsencode(url), b"moex-fixings", 20_000).hex()[:8]
