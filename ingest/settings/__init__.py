"""Settings: `fixings.toml`, or the file that FIXINGS_CONFIG names, with the environment laid over it."""

from ingest.settings.checks import is_loopback
from ingest.settings.file import DEFAULT_FILE, MAX_TOML_BYTES, load, read_text, template
from ingest.settings.model import PREFIX, Settings, reveal

__all__ = [
    "DEFAULT_FILE",
    "MAX_TOML_BYTES",
    "PREFIX",
    "Settings",
    "is_loopback",
    "load",
    "read_text",
    "reveal",
    "template",
]
