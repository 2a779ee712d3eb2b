"""Open a text file, compressed or not, in whatever encoding it has."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from backdate.core import limits
from backdate.core.errors import InputError
from backdate.core.findings import Finding

_CHUNK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "cp949",
    "cp950",
    "gb18030",
]
_GZIP, _BZIP2, _XZ, _ZIP = b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {_GZIP: gzip.open, _BZIP2: bz2.open, _XZ: lzma.open}


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    top: str
    """The first whole lines, up to about a megabyte."""
    size: int
    """In bytes, uncompressed."""
    line_count: int
    quotes: int
    """How many double quotes the whole file has."""
    notes: tuple[Finding, ...]

    @contextmanager
    def lines(self) -> Iterator[IO[str]]:
        encoding = "utf-8-sig" if self.encoding == "utf-8" else self.encoding
        with open_bytes(self.path) as stream:
            yield io.TextIOWrapper(stream, encoding, newline="")

    def as_utf8(self) -> pa.NativeFile:
        """Return a stream of Arrow's own: its threads can outlive a Python file and abort the process."""
        with self.path.open("rb") as raw:
            start = raw.read(8)
        if self.encoding == "utf-8" and not start.startswith((_ZIP, _BZIP2, _XZ)):
            return pa.input_stream(str(self.path), compression="gzip" if start.startswith(_GZIP) else None)
        buffer = pa.BufferOutputStream()
        with self.lines() as text:
            while chunk := text.read(_CHUNK):
                buffer.write(chunk.encode())
        return pa.BufferReader(buffer.getvalue())


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, or the one file in a zip, and undo its compression."""
    with path.open("rb") as raw:
        start = raw.read(8)
        raw.seek(0)
        if start.startswith(_ZIP):
            archive = zipfile.ZipFile(raw)
            members = [
                name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
            ]
            if len(members) != 1:
                raise InputError(f"{path} is a zip of {len(members)} files. Unpack it and name one of them.")
            yield archive.open(members[0])
        else:
            unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
            yield unpack(raw) if unpack else raw


def scan_text(path: Path, chosen: str | None) -> TextFile:
    """Pass over the file once, in constant memory, to check its size and settle its encoding."""
    on_disk = path.stat().st_size
    limits.check_file_bytes(on_disk, str(path))
    with open_bytes(path) as stream:
        top = chunk = stream.read(_CHUNK)
        encoding = _declared_encoding(top, chosen, path)
        if on_disk > 64 * _CHUNK:
            # Far past the limit, the first lines are enough to tell.
            estimate = on_disk * top.count(b"\n") // len(top) if top else 0
            if estimate > 2 * limits.MAX_LOCAL_CELLS:
                limits.check_local_rows(estimate, str(path))
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        size = lines = quotes = 0
        foreign = b""
        while chunk:
            if (
                len(chunk) == _CHUNK
                and size
                and b"\n" not in chunk
                and b"\r" not in chunk
                and top[:1] != b"["
            ):
                raise InputError(
                    f"{path} has a line of over a megabyte, so it is not a table. Check the file."
                )
            characters = np.frombuffer(chunk, np.uint8)
            size += len(chunk)
            lines += int(np.count_nonzero(characters == ord("\n")))
            quotes += int(np.count_nonzero(characters == ord('"')))
            limits.check_file_bytes(size, str(path))
            limits.check_local_rows(lines - 1, str(path))
            try:
                if not foreign:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeError:
                if encoding:
                    raise InputError(f"{path} is not valid {encoding} text. Correct `encoding`.") from None
                foreign = chunk
            chunk = stream.read(_CHUNK)
    notes: tuple[Finding, ...] = ()
    if foreign:
        encoding, notes = _guess_code_page(foreign, path)
    encoding = encoding or "utf-8"
    text = top.decode(encoding, errors="ignore").removeprefix("\ufeff")
    if "\0" in text.rstrip("\0") or sum(map(text[:2000].count, map(chr, range(1, 9)))) > 10:
        raise InputError(
            f"{path} is a binary file, or has NUL bytes. Use CSV, Excel, Stata, Parquet or JSON Lines."
        )
    if not text.strip():
        raise InputError(f"{path} is empty. It needs a header and rows.")
    if size > len(top):
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1] or text
    return TextFile(path, encoding, text, size, lines, quotes, notes)


def _declared_encoding(top: bytes, chosen: str | None, path: Path) -> str | None:
    """The encoding that a byte-order mark, the user or the zero bytes of UTF-16 give away."""
    if marked := next((name for mark, name in _MARKS if top.startswith(mark)), None):
        return marked
    if chosen:
        try:
            "".encode(chosen)
        except (LookupError, ValueError):
            raise InputError(
                f"`encoding` cannot be {chosen!r}. Use a name such as utf-8 or cp1252."
            ) from None
        return codecs.lookup(chosen).name
    even, odd = top[0:400:2], top[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else None


def _guess_code_page(sample: bytes, path: Path) -> tuple[str, tuple[Finding, ...]]:
    """Prefer Western European, unless whole words lie outside ASCII. Digits are the same in all."""
    lines = list(dict.fromkeys(line for line in sample.splitlines() if not line.isascii()))[:500]
    text = b"\n".join(lines)
    broken = [line for line in lines if "\ufffd" in line.decode(errors="replace")]
    if 0 < len(broken) < len(lines) / 2:
        raise InputError(
            f"{path} is UTF-8 apart from stray bytes, as in {broken[0][:60].decode(errors='replace')!r}. "
            "Correct those lines, and save the file as UTF-8."
        )
    western = text.decode("cp1252", errors="replace")
    encoding = "latin-1" if "\ufffd" in western else "cp1252"
    if encoding != "cp1252" or re.search(rb"[\x80-\xff]{4}", text):
        from charset_normalizer import from_bytes

        if best := from_bytes(text, cp_isolation=_CODE_PAGES).best():
            encoding = best.encoding
    example = lines[0].decode(encoding, errors="replace")[:60] if lines else ""
    message = (
        f"{path.name} is not UTF-8 and was read as {encoding}, as in {example!r}. "
        "If that is garbled, set `encoding`."
    )
    return encoding, (Finding("encoding_guessed", message),)
