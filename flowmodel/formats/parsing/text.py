"""Read files as bytes, and decode bytes as text. All formats do both here."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from flowmodel.errors import InputError, cause, quote
from flowmodel.formats.parsing.foreign import refuse_foreign_bytes

MOST_BYTES = 512 * 2**20
"""The size limit for an input file, both before and after decompression."""
CHUNK_BYTES = 2**20
LEGACY, GUESSED = "cp1252", "is not UTF-8, so it was read as Windows-1252; --encoding names another code page"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]{1,40})["']""")
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]


class Text(NamedTuple):
    name: str
    content: str
    notes: tuple[str, ...] = ()
    """The assumptions made while reading the text."""
    offset: int = 0
    """How many lines of the file stand above this text."""
    title: str = ""
    """The name of the sheet or the table, if the file has several."""

    def at(self, line: int) -> str:
        """Describe a line's location, for a message."""
        return f"{self.name} line {self.offset + line}"


def read_text(path: Path, encoding: str | None = None) -> Text:
    return decode_text(str(path), read_bytes(path), encoding)


def is_open_file(source: object) -> bool:
    return callable(getattr(source, "read", None))


def read_open_file(file: Any) -> tuple[str, bytes]:
    """Return the name and the remaining contents of a text or binary file that the caller has opened."""
    name = file.name if isinstance(getattr(file, "name", None), str) else "the open file"
    try:
        data = file.read()
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be read ({error}); open it for reading, or pass its path") from None
    if not data:
        raise InputError(f"{name}: nothing is left to read; open it again, or call its seek(0)")
    return name, _unpack(name, data.encode(errors="backslashreplace") if isinstance(data, str) else data)


def read_bytes(path: Path) -> bytes:
    """Return the file's contents, unpacked if gzip packed them."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large(path)
        with path.open("rb") as file:
            data = _read_limited(file)
    except OSError as error:
        raise InputError(f"{path}: {cause(error)}; check the path") from None
    return _unpack(str(path), data)


def _unpack(name: str, data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"{name}: the gzip data is damaged ({error}); check that it was saved in full"
            ) from None
    if len(data) > MOST_BYTES:
        raise too_large(name)
    return data


def _read_limited(file: io.BufferedIOBase) -> bytes:
    """Read in chunks up to the limit. One read of that size would set all the memory aside first."""
    chunks = iter(lambda: file.read(CHUNK_BYTES), b"")
    return b"".join(itertools.islice(chunks, MOST_BYTES // CHUNK_BYTES + 1))


def too_large(name: object) -> InputError:
    return InputError(
        f"{name} holds over {MOST_BYTES >> 20} MiB, the most that is read; check that it is the right file"
    )


def decode_text(name: str, data: bytes, encoding: str | None = None) -> Text:
    """Decode a file, and make every line end a newline. `encoding` is for a file that is not Unicode."""
    refuse_foreign_bytes(name, data)
    marked, notes = _detect_encoding(data), list[str]()
    try:
        content = data.decode(marked or "utf-8")
    except UnicodeError as error:
        line, declared = data.count(b"\n", 0, getattr(error, "start", 0)) + 1, _DECLARED.match(data)
        named = encoding or (declared and declared[1].decode())
        try:
            content = data.decode(marked or named or LEGACY)
        except (UnicodeError, LookupError):
            raise InputError(
                f"{name} line {line}: the bytes are not text in {marked or named or 'UTF-8'};"
                " save the file as UTF-8, or name its code page with --encoding"
            ) from None
        if not named and _mostly_utf8(data):
            raise InputError(
                f"{name} line {line}: a stray byte spoils this UTF-8 text; type the line again"
            ) from None
        if not named:
            notes.append(f"{name} line {line} {GUESSED}")
    content = content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not content.isascii():
        content = content.replace("\ufeff", "")
    if not content.strip():
        raise InputError(f"{name}: the file is empty; check that it was saved in full")
    if places := [at for at in map(content.find, _CONTROLS) if at >= 0]:
        line, control = content.count("\n", 0, min(places)) + 1, content[min(places)]
        raise InputError(f"{name} line {line}: {quote(control)} is not text; save the file as UTF-8 text")
    return Text(name, content, tuple(notes))


def _mostly_utf8(data: bytes) -> bool:
    beyond_ascii = re.findall(r"[^\0-\x7f]", data.decode(errors="replace"))
    return beyond_ascii.count("\ufffd") * 2 < len(beyond_ascii)


def _detect_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark names, or UTF-16 if every other byte is zero."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:64:2].count(0), data[1:64:2].count(0)
    return "utf-16-le" if odd > 4 + 4 * even else "utf-16-be" if even > 4 + 4 * odd else None
