"""The errors that users are meant to see, and helpers that word their messages."""

import difflib
import os
from collections.abc import Iterable
from pathlib import Path

Location = str | os.PathLike[str]


class InputError(ValueError):
    """The input or the usage is bad. The message names the place, the value and the remedy."""


class Unwritten(InputError):
    """Something could not be put on disk, and so was not done. It may succeed once there is room."""


class WrongType(InputError, TypeError):
    """An argument has the wrong type or name. Callers may catch this as a TypeError too."""


def wrong_type(name: str, value: object, remedy: str) -> WrongType:
    """Return the error for an argument of the wrong type. The remedy says what to pass."""
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    described = kind.__name__ if library == "builtins" else f"{library}.{kind.__name__}"
    return WrongType(f"{name} cannot be {'None' if value is None else f'of type {described}'}; {remedy}")


def as_path(value: object, name: str, remedy: str = "pass a path, as a str or a Path") -> Path:
    """Return a user's argument as a path, or raise an error that says what to pass."""
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(name, value, remedy)
    if "\0" in (text := os.fsdecode(value)):
        raise InputError(f"{name} {quote(text)} is not a possible path; {remedy}")
    return Path(text)


def quote(value: object, limit: int = 60) -> str:
    """Return a user's value as a message shows it: quoted, short and free of control characters."""
    text = str(value)
    return f'"{printable(text if len(text) <= limit else text[:limit] + "…")}"'


def printable(text: str) -> str:
    """Return the text with every control character written as its escape."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, most: int) -> str:
    """Return the text in at most that many letters. If it is cut, the last of them is an ellipsis."""
    return text if len(text) <= most else text[: most - 1] + "…"


def capitalized(text: str) -> str:
    """Return the text with a capital first letter. Unlike `str.capitalize`, this leaves the others alone."""
    return text[:1].upper() + text[1:]


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    """Return "did you mean" with the closest known name, or the general remedy if none is close."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold()[:200], folded, n=1)
    return f"did you mean {quote(folded[close[0]])}?" if close else otherwise


def some_of(names: Iterable[str], total: int, shown: int = 5) -> str:
    """List the first few names, and say how many more there are."""
    listed = ", ".join(printable(name) for name, _ in zip(names, range(shown), strict=False))
    return listed if total <= shown else f"{listed} and {total - shown:,} more"


def pluralize(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 link" and "1,200 commodities"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + ("es" if noun.endswith("s") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def flag(option: str) -> str:
    """Spell an option's Python name as the command line does."""
    return "--column" if option == "columns" else f"--{option.replace('_', '-')}"


def cause(error: OSError) -> str:
    """Return the system's message in a form that fits the middle of a sentence."""
    return (error.strerror or str(error)).lower()


def error_at(where: str, message: object) -> InputError:
    """Return an error whose message begins with its place, if that is known."""
    return InputError(f"{where}: {message}" if where else str(message))
