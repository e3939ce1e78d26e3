"""The daemon's own list of the unfinished files in the ICE folder. It is a JSON array of their names."""

from datetime import datetime

from fixings.observations import UNDATED, UNFINISHED_FILES, Batch
from sources.replies import Context, Parser

UNFINISHED_PARSER = "folder.unfinished"


def read_unfinished(body: bytes, context: Context, received: datetime) -> list[Batch]:
    return [Batch(UNFINISHED_FILES, [(UNDATED, "", body.decode("ascii"))])]


PARSERS: dict[str, Parser] = {UNFINISHED_PARSER: read_unfinished}
