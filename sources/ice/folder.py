"""The daemon's lists of unfinished and of doubtful files in the ICE folder. Each is a JSON object, by name."""

import json
from datetime import datetime

from fixings.observations import UNDATED, Batch
from sources.errors import Malformed
from sources.replies import Context, Parser, load_json

UNFINISHED_PARSER = "folder.unfinished"


def read_unfinished(body: bytes, context: Context, received: datetime) -> list[Batch]:
    if not isinstance(files := load_json(body), dict):
        raise Malformed("the list of the folder's files is not a JSON object")
    return [Batch(context["series"], [(UNDATED, "", json.dumps(files))])]


PARSERS: dict[str, Parser] = {UNFINISHED_PARSER: read_unfinished}
