"""A file's content, unpacked, and as UTF-8."""

import codecs
import io
import json
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

import pyarrow as pa

from evograph.algebra.errors import DataError, QueryError
from evograph.storage import diagnose, sources
from evograph.storage.paths import shared_start
from evograph.storage.record import Remark

ZIP = b"PK\x03\x04", b"PK\x05\x06"
_CODECS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "bz2": rb"BZh.(1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
}


def members(name: str, data: bytes, remarks: list[Remark]) -> Iterator[tuple[str, bytes]]:
    """The name and content of the file, or of each packed in it. `remarks` gets those on what is passed over."""
    with diagnose.reading(name, "is damaged, cut short or locked, and cannot be unpacked"):
        if codec := next((codec for codec, start in _CODECS.items() if re.match(start, data)), None):
            data = lzma.decompress(data) if codec == "xz" else pa.input_stream(pa.py_buffer(data), codec).read()
        packed = _packed(data)
        if packed is None:
            yield name, data
            return
        names, read = packed
        for file in _chosen(name, names, remarks):
            yield from members(f"{name}/{file.path}", read(file.path), remarks)


def _packed(data: bytes) -> tuple[list[str], Callable[[str], bytes]] | None:
    """The names of the files in a zip or a tar, and how to read one. A workbook is a zip too, but no folder."""
    if data.startswith(ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        return None if {"[Content_Types].xml", "mimetype"} & set(names) else (names, archive.read)
    if data[257:262] == b"ustar":
        tape = tarfile.open(fileobj=io.BytesIO(data))  # noqa: SIM115
        entries = {entry.name: entry for entry in tape if not entry.isdir()}
        return list(entries), lambda name: (tape.extractfile(entries[name]) or io.BytesIO()).read()
    return None


def _chosen(name: str, names: Sequence[str], remarks: list[Remark]) -> Sequence[sources.File]:
    parts = {each: PurePosixPath(each).parts for each in names}
    shared = len(shared_start([own[:-1] for own in parts.values()]))
    listing = sources.chosen(
        name,
        {},
        {each: own[shared:] for each, own in parts.items()},
        lambda folder, log: any(fnmatchcase(each, f"{folder}/{log}*".removeprefix("./")) for each in names),
    )
    if any(file.is_delta for file in listing.files):
        raise DataError(f"{name} holds a Delta table; unpack it first.")
    remarks += listing.remarks
    return listing.files


def as_utf8(name: str, data: bytes, encoding: str | None) -> bytes:
    """The text without a byte-order mark, and with every line ending as one newline."""
    # It tells UTF-8, UTF-16 and UTF-32 apart by their first bytes, whatever the text.
    encoding = encoding or json.detect_encoding(data).removesuffix("-sig")
    try:
        data = data if encoding == "utf-8" and data.isascii() else data.decode(encoding).encode()
    except (LookupError, TypeError):
        raise QueryError(f"Unknown encoding {encoding!r}; try 'utf-8', 'utf-16', 'cp1252' or 'latin-1'.") from None
    except UnicodeError as error:
        raise diagnose.undecodable(name, encoding, error) from None
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        raise diagnose.nul(name, data)
    return data
