"""The one file in a zip or gzip archive."""

import gzip
import zipfile
import zlib
from tempfile import SpooledTemporaryFile
from typing import IO, BinaryIO, cast

from fixings.errors import InputError, quoted
from sources.files.grids import too_large
from sources.files.limits import MAX_FILE_BYTES, MAX_LOADED_BYTES, MIB, SPOOL_BYTES

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
XLSX_PART = "[Content_Types].xml"
_LITTER = ("__MACOSX/", ".DS_Store", "Thumbs.db")


class _Unpacked(SpooledTemporaryFile[bytes]):
    """It lasts as long as the table that reads it."""

    def __del__(self) -> None:
        self.close()


def unpacked(stream: BinaryIO, name: str, size: int) -> BinaryIO:
    """The file in an archive. Anything else is given back as it is, and so is an xlsx, though it is a zip."""
    stream.seek(0)
    magic = stream.read(4)
    stream.seek(0)
    try:
        if magic.startswith(GZIP):
            with gzip.GzipFile(fileobj=stream, mode="rb") as packed:
                return _copy(cast(IO[bytes], packed), name)
        if magic == ZIP:
            if size > MAX_LOADED_BYTES:  # Its list of members is loaded whole.
                raise too_large(name, "the size", f"{MAX_LOADED_BYTES // MIB} MiB for xlsx and zip")
            with zipfile.ZipFile(stream) as archive:
                if XLSX_PART not in archive.namelist():
                    with archive.open(_only_member(archive, name)) as member:
                        return _copy(member, name)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError) as error:
        cause = f"not a readable xlsx workbook or archive: {quoted(error)}"
        raise InputError(f"{name}: {cause}; download it again") from None
    return stream


def _only_member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    files = (entry for entry in archive.infolist() if not entry.filename.endswith("/"))
    members = [entry for entry in files if not any(litter in entry.filename for litter in _LITTER)]
    if len(members) != 1:
        listed = quoted(", ".join(entry.filename for entry in members[:10]))
        advice = "unpack it and import each, or if it is a workbook save it as xlsx"
        raise InputError(f"{name}: the archive holds {len(members)} files, {listed}; {advice}")
    [member] = members
    # zipfile puts no bound on the memory that the other methods take.
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name}: the archive has a password or an unusual compression; unpack it first")
    return member


def _copy(packed: IO[bytes], name: str) -> BinaryIO:
    copy = _Unpacked(SPOOL_BYTES)
    while block := packed.read(MIB):
        copy.write(block)
        if copy.tell() > MAX_FILE_BYTES:
            raise too_large(name, "the unpacked size", f"{MAX_FILE_BYTES // MIB} MiB")
    return cast(BinaryIO, copy)
