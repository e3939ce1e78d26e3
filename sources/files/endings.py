"""Whether a file may be a copy that has stopped."""

import os
from pathlib import Path

from sources.files.table import PACKED

# A line's end, or the end of JSON, XML or HTML.
_WHOLE_ENDS = (b"\n", b"\r", b"]", b"}", b">")


def ends_whole(path: Path) -> bool:
    """Whether the file cannot be a copy that stopped within a line. A packed file that is cut short is refused."""
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
        # Zeros belong to a line end in UTF-16, and the other byte is DOS's end of file.
        return start.startswith(PACKED) or file.read().rstrip(b"\0\x1a").endswith(_WHOLE_ENDS)
