"""The bytes of replies and files, compressed and kept under their SHA-256."""

import hashlib
import lzma
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from typing import BinaryIO, NamedTuple, cast

from sqlalchemy import bindparam, insert, select

from store.database import StoreError, Tx, fetch
from store.tables import payload

PART_BYTES = 4 << 20
_XZ_MARK = b"\xfd7"

# Polls of one route barely differ, so one that fits zlib's window is compressed against the day's first.
WORTH_A_BASE = range(2_000, 32_000)
_BASES_KEPT = 32

_PART = "SELECT base, body FROM payload WHERE sha256 = ? AND part = ?"
_BASE = select(payload.c.base).where(payload.c.sha256 == bindparam("sha256"), payload.c.part == 0)


def digest(stream: BinaryIO) -> str:
    stream.seek(0)
    return hashlib.file_digest(cast(BufferedIOBase, stream), "sha256").hexdigest()


def holds(tx: Tx, sha256: str) -> bool:
    return tx.execute(_BASE, {"sha256": sha256}).first() is not None


class Packed(NamedTuple):
    sha256: str
    base: str | None
    parts: list[bytes]


def pack_small(tx: Tx, stream: BinaryIO, similar: str | None) -> Packed:
    """`similar` names a payload that these bytes may resemble."""
    base = similar and (tx.scalar(_BASE, {"sha256": similar}) or similar)
    compressor = zlib.compressobj(9, zdict=_dictionary(tx, base))
    stream.seek(0)
    data = stream.read()
    return Packed(hashlib.sha256(data).hexdigest(), base, [compressor.compress(data) + compressor.flush()])


def pack_large(stream: BinaryIO, tightly: bool) -> Packed:
    """`tightly` spends ten times the work to halve the size. It needs no database, so it can run beside the inserts."""
    sha256, packed = hashlib.sha256(), []
    stream.seek(0)
    while data := stream.read(PART_BYTES):
        sha256.update(data)
        packed.append(lzma.compress(data, preset=2) if tightly else zlib.compress(data, 1))
    return Packed(sha256.hexdigest(), None, packed)


def keep(tx: Tx, packed: Packed) -> str:
    """Store the bytes unless they are there already."""
    if not holds(tx, packed.sha256):
        for part, body in enumerate(packed.parts):
            row = {"sha256": packed.sha256, "part": part, "base": packed.base, "body": body}
            tx.execute(insert(payload), row)
    return packed.sha256


def _dictionary(tx: Tx, base: str | None) -> bytes:
    for _, body in fetch(tx, _PART, base, 0) if base else ():
        if body[:2] != _XZ_MARK:
            return zlib.decompressobj().decompress(body, WORTH_A_BASE.stop)
    return b""


def parts(tx: Tx, sha256: str, bases: dict[str | None, bytes] | None = None) -> Iterator[bytes]:
    """A caller that reads many payloads passes one `bases` each time, in which the last few are kept."""
    part, bases = 0, {} if bases is None else bases
    while rows := fetch(tx, _PART, sha256, part):
        base, body = rows[0]
        if body[:2] == _XZ_MARK:
            data = lzma.LZMADecompressor().decompress(body, PART_BYTES)
        else:
            if base not in bases:
                if len(bases) >= _BASES_KEPT:
                    bases.clear()
                bases[base] = _dictionary(tx, base)
            data = zlib.decompressobj(zdict=bases[base]).decompress(body, PART_BYTES)
        yield data
        if len(data) < PART_BYTES:
            return
        part += 1


def write_out(tx: Tx, sha256: str, out: BinaryIO, bases: dict[str | None, bytes] | None = None) -> None:
    """Write the original bytes, and fail if they no longer have their hash."""
    hashed = hashlib.sha256()
    try:
        for chunk in parts(tx, sha256, bases):
            hashed.update(chunk)
            out.write(chunk)
    except (zlib.error, lzma.LZMAError, TypeError) as error:
        raise DamagedPayload(f"payload {sha256} cannot be decompressed: {error}") from None
    if (actual := hashed.hexdigest()) != sha256:
        raise DamagedPayload(f"payload {sha256} is altered or missing: its bytes hash to {actual}")


class DamagedPayload(StoreError):
    pass
