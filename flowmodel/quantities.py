"""Parse numbers. All formats convert text to numbers here."""

import math
import re
from collections.abc import Iterable
from numbers import Integral

from flowmodel.errors import InputError, error_at, quote, wrong_type

LARGEST, SMALLEST = 1e100, 1e-100
"""Quantities lie between these, or are 0, so that no sum or ratio of them overflows."""

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GAPS = " '\u2019\xa0\u202f"
_LEADING = re.compile(rf"[+-]?[0-9][0-9.,{_GAPS}]*(?<=[0-9])|[+-]?[.,][0-9]+")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_GAPS}][0-9]{{2,3}})*[{other}{_GAPS}][0-9]{{3}})"
        rf"(?:[{mark}][0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def quantity(value: object, what: str, where: str = "") -> float:
    """Return the value as a finite number that is not negative."""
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
    elif str(value).startswith("="):
        flaw = "is a formula with no stored value; open the workbook in a spreadsheet, and save it"
    elif str(value).strip().casefold() in ("inf", "infinity"):
        flaw = f"is not finite; write a large number, up to {LARGEST:g}"
    elif _AMBIGUOUS.fullmatch(str(value).partition(" ")[0]) and "," in str(value):
        flaw = "could have a decimal comma or a thousands mark; write it with a point, or with no mark"
    elif math.isnan(found) or isinstance(value, bool):
        flaw = "is not a number; write one such as 2.5 or 10e9"
    else:
        flaw = f"is out of range; write 0, or a number from {SMALLEST:g} to {LARGEST:g}"
    raise error_at(where, f"{what} {quote(value)} {flaw}")


def signed(value: object, what: str, where: str = "") -> float:
    """Return the value as a finite number, which may be negative."""
    text = str(value)
    return -quantity(text[1:], what, where) if re.match("-[0-9.]", text) else quantity(value, what, where)


def positive(value: object, what: str) -> float:
    found = quantity(value, what)
    if found == 0:
        raise InputError(f"{what} {quote(value)} must be more than 0")
    return found


def whole(value: object, what: str, least: int = 1, most: int = 10**9) -> int:
    """Return the value as an integer within the range."""
    text = str(value).strip()
    if not (re.fullmatch(r"-?[0-9]{1,20}", text) and least <= int(text) <= most):
        raise InputError(f"{what} {quote(value)} is not a whole number from {least} to {most:,}")
    return int(text)


def switch(value: object, what: str) -> bool:
    """Return the value as True or False. Text is refused, since "no" would count as true."""
    if not (value is None or isinstance(value, Integral) or type(value).__name__ in ("bool", "bool_")):
        raise wrong_type(what, value, "pass True or False")
    return bool(value)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells require, or None if none does or the cells disagree."""
    needed = set[str]()
    for cell in cells:
        if found := _LEADING.match(cell):
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(found[0])]
            needed.update(fitting if len(fitting) == 1 else ())
    return needed.pop() if len(needed) == 1 else None


def respell(cell: str, mark: str | None) -> str:
    """Rewrite the cell with a decimal point and no thousands marks, unless it could be read two ways."""
    if found := _LEADING.match(cell):
        for decimal in mark or ("" if _AMBIGUOUS.fullmatch(found[0]) else ".,"):
            if _SPELLINGS[decimal].fullmatch(found[0]):
                return re.sub(f"[^0-9+{decimal}-]", "", found[0]).replace(",", ".") + cell[found.end() :]
    return cell
