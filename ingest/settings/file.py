"""The settings file: reading it with the environment laid over it, and writing a new one."""

import difflib
import json
import os
import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import EnvSettingsSource

from fixings.catalogue import parse_toml
from fixings.errors import InputError, quoted
from ingest.settings.checks import permission_denied
from ingest.settings.model import PREFIX, Settings

DEFAULT_FILE = Path("fixings.toml")
MAX_TOML_BYTES = 1 << 20


def read_text(path: Path) -> str:
    """A settings or catalogue file, however it was saved."""
    from sources.files import decode_text

    try:
        with path.open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except PermissionError:
        raise InputError(permission_denied(path)) from None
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
            near = _nearest(name, 0.6)
            hint = f"did you mean {near}?" if near else "`fixings init --print` lists them"
            raise InputError(f"{path}: no setting is named {quoted(key)}; {hint}")
        if name in in_file:
            raise InputError(f"{path}: {name} is set twice")
        in_file[name] = value
    for variable in os.environ:
        name = variable.removeprefix(PREFIX).lower()
        is_unknown = variable.startswith(PREFIX) and name not in Settings.model_fields
        if is_unknown and (near := _nearest(name, 0.92)):
            raise InputError(f"{variable} is not a setting; did you mean {PREFIX}{near.upper()}?")
    in_environment = EnvSettingsSource(Settings)()
    try:
        return Settings(**{key: value for key, value in in_file.items() if value != ""} | in_environment)
    except ValidationError as error:
        # The value is never shown: it may be a secret.
        problem = error.errors()[0]
        name = str(problem["loc"][0]) if problem["loc"] else ""
        in_the_file = f"{path}: {name}" if name else "settings"
        place = f"{PREFIX}{name.upper()}" if name in in_environment else in_the_file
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
