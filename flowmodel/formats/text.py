"""The one place where a file becomes text, and text becomes a number."""

import codecs
import math
import re
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, quoted

LARGEST, SMALLEST = 1e100, 1e-100
"""Quantities lie between these, or are 0, so that no sum or ratio of them overflows."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


class Text(NamedTuple):
    name: str
    content: str

    def at(self, line: int) -> str:
        return f"{self.name} line {line}"


def read_text(path: Path) -> Text:
    """The file's text, with every kind of line end made a newline."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}; check the path") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path} line {line}: byte 0x{data[error.start]:02x} is not valid text; save the file as UTF-8"
        ) from None
    content = content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not content.strip():
        raise InputError(f"{path}: the file is empty; check that it was saved in full")
    if control := _CONTROL.search(content):
        line = content.count("\n", 0, control.start()) + 1
        raise InputError(f"{path} line {line}: {quoted(control[0])} is not text; save the file as UTF-8 text")
    return Text(str(path), content)


def quantity(value: object, what: str, where: str = "") -> float:
    """The value as a finite number that is not negative."""
    try:
        found = float(value)  # type: ignore[arg-type]
    except OverflowError:
        found = math.inf
    except (TypeError, ValueError):
        found = math.nan
    if (SMALLEST <= found <= LARGEST or found == 0) and not isinstance(value, bool):
        return abs(found)
    if found < 0:
        flaw = "is negative; write 0 or more"
    elif math.isnan(found) or isinstance(value, bool):
        flaw = "is not a number; write one such as 2.5 or 10e9"
    else:
        flaw = f"is out of range; write 0, or a number from {SMALLEST:g} to {LARGEST:g}"
    raise InputError(f"{where}{': ' * bool(where)}{what} {quoted(value)} {flaw}")


def positive(value: object, what: str) -> float:
    found = quantity(value, what)
    if found == 0:
        raise InputError(f"{what} {quoted(value)} must be more than 0")
    return found


def whole(value: object, what: str, least: int = 1, most: int = 10**9) -> int:
    """The value as an integer in the range."""
    text = str(value).strip()
    if not (re.fullmatch(r"-?[0-9]{1,20}", text) and least <= int(text) <= most):
        raise InputError(f"{what} {quoted(value)} is not a whole number from {least} to {most:,}")
    return int(text)
