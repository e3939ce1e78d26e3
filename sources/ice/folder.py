"""The daemon's lists of unfinished and of doubtful files in the ICE folder. Each is a JSON array of names."""

import json
from datetime import datetime

from fixings.observations import UNDATED, Batch
from sources.errors import Malformed
from sources.replies import Context, Parser, load_json

UNFINISHED_PARSER = "folder.unfinished"


def read_unfinished(body: bytes, context: Context, received: datetime) -> list[Batch]:
    names = load_json(body)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise Malformed("the list of unfinished files is not a list of names")
    return [Batch(context["series"], [(UNDATED, "", json.dumps(names))])]


PARSERS: dict[str, Parser] = {UNFINISHED_PARSER: read_unfinished}
