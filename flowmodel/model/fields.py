"""What became of each column, attribute, header field and table of the input."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from flowmodel.errors import quote, some_of

USED, UNUSED, IGNORED = "used", "unused", "ignored"
"""The roles of a field. An ignored one is decorative or redundant, and is not warned of."""
NAMED = 40


class Field(NamedTuple):
    file: str
    heading: str
    name: str
    """What evenflow calls it, or "" if it has no meaning here."""
    role: str
    hint: str = ""
    """Why it was not used, or what follows from that."""


def mark_used(fields: Iterable[Field], file: str, headings: Collection[str]) -> tuple[Field, ...]:
    """Return the fields, with those of the file that an objective has now read marked as used."""
    return tuple(
        field._replace(name=field.name or field.heading, role=USED, hint="")
        if field.file == file and field.heading in headings
        else field
        for field in fields
    )


def unused_warnings(fields: Iterable[Field]) -> list[str]:
    """Return one warning for each file of which something was not used."""
    by_file: dict[str, list[Field]] = {}
    for field in dict.fromkeys(field for field in fields if field.role == UNUSED):
        by_file.setdefault(field.file, []).append(field)
    warnings = []
    for file, unused in by_file.items():
        names = (quote(field.heading) + f" ({field.hint})" * bool(field.hint) for field in unused)
        unknown = any(not field.name and not field.hint for field in unused)
        remedy = "; if it matters, name it with --column NAME=HEADER" * unknown
        warnings.append(f"{file}: did not use {some_of(names, len(unused), NAMED)}{remedy}")
    return warnings
