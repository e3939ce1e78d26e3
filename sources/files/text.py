"""Bytes to text.

A byte-order mark decides the encoding; else the user's choice; else zero bytes show UTF-16; else the
file is UTF-8 if all of it is valid as such, and windows-1251 if as such it reads like Russian. An encoding that
XML or HTML declares is disregarded, since editors save the file anew and leave the declaration as it was.
"""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

from fixings.errors import InputError, quoted

BLOCK_BYTES = 2**18

_BYTE_ORDER_MARK = "\ufeff"
# UTF-32 comes first, as its mark may begin like that of UTF-16.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
# Marks, which joined files have in the middle too; zero-width spaces; direction marks; DOS's end of file.
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_UTF8_RUSSIAN = re.compile(rb"(?:[\xd0\xd1][\x80-\xbf]){3}")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
# A sign that Russian text does not use, a Russian letter beside a Latin one, or a capital within a word.
_NOT_RUSSIAN = re.compile(
    r"[^\x00-\x7fА-яЁё№«»„“”‘’–—…•·°©®€\xa0]|(?<=[A-Za-z])[А-я]|[А-я](?=[A-Za-z])|[а-я](?=[А-Я])"
)


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a whole file, with every line end as a line feed and no invisible marks."""
    stream = io.BytesIO(data)
    return "".join(text_blocks(stream, name, detect_encoding(stream, name, encoding)))


def detect_encoding(stream: BinaryIO, name: str, chosen: str | None) -> str:
    if chosen is not None:
        try:
            "a".encode(chosen)
        except (LookupError, ValueError):
            cause = f"--encoding {quoted(chosen)} is not a known encoding"
            raise InputError(f"{name}: {cause}; try cp866") from None
    head = next(_byte_blocks(stream))[:4096]
    for encoding in _MARKED_ENCODINGS:
        if head.startswith(_BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    if chosen is not None and codecs.lookup(chosen).name != "utf-16":  # which leaves the byte order open
        return chosen
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) * 20 > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _byte_blocks(stream):
            decoder.decode(block, final=not block)
    except UnicodeDecodeError:
        # Damaged UTF-8 would pass for windows-1251, with every name garbled. As UTF-8 it is refused.
        if not any(map(_UTF8_RUSSIAN.search, _byte_blocks(stream))) and _reads_like_russian(stream):
            return "windows-1251"
    return "utf-8"


def _reads_like_russian(stream: BinaryIO) -> bool:
    """Any bytes decode as windows-1251, so another code page shows only by what comes out."""
    sample = next(block for block in _byte_blocks(stream) if not block.isascii())
    text = sample.decode("windows-1251", "replace")
    return 5 * len(_NOT_RUSSIAN.findall(text)) <= len(_BEYOND_ASCII.findall(text))


def text_blocks(stream: BinaryIO, name: str, encoding: str) -> Iterator[str]:
    """The text in pieces. Several of these iterators may be open on one stream."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    line = 1
    for block in _byte_blocks(stream):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            line += block.count(b"\n", 0, getattr(error, "start", 0))
            cause = f"this is not {encoding} text; save it as UTF-8, or give --encoding"
            raise InputError(f"{name}, line {line}: {cause}") from None
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            cause = "a zero byte, so it is damaged or not text; download it again"
            raise InputError(f"{name}, line {line}: {cause}")
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        line += text.count("\n")
        yield text


def visible(text: str) -> str:
    """A cell of a format that can spell invisible marks as escapes, without them or outer spaces."""
    return text.strip().strip(_INVISIBLE).strip()


def _byte_blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Every block from the start, and then an empty one."""
    position = 0
    while True:
        stream.seek(position)
        block = stream.read(BLOCK_BYTES)
        position += len(block)
        yield block
        if not block:
            return
