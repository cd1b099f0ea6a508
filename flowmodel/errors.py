"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the place, the value and the mend."""


def quote(value: object, limit: int = 60) -> str:
    """A user's value as it should appear in a message: quoted, short and free of control characters."""
    text = str(value)
    return f'"{printable(text if len(text) <= limit else text[:limit] + "…")}"'


def printable(text: str) -> str:
    """The text with every control character written as its escape."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    """A "did you mean" for a name that is not among the known ones, or else the general mend."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold()[:200], folded, n=1)
    return f"did you mean {quote(folded[close[0]])}?" if close else otherwise


def some_of(names: Iterable[str], total: int, shown: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = ", ".join(printable(name) for name, _ in zip(names, range(shown), strict=False))
    return listed if total <= shown else f"{listed} and {total - shown:,} more"


def pluralize(count: int, noun: str) -> str:
    """The count with its noun, as in "1 link" and "1,200 commodities"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def flag(option: str) -> str:
    """An option's Python name as the command line spells it."""
    return f"--{option.replace('_', '-')}"


def cause(error: OSError) -> str:
    """What the system said, fit for the middle of a sentence."""
    return (error.strerror or str(error)).lower()


def error_at(where: str, message: object) -> InputError:
    """The error, behind its place if that is known."""
    return InputError(f"{where}: {message}" if where else str(message))
