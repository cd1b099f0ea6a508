"""Filling in a template, and writing the files."""

import tempfile
import traceback
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError
from jinja2.sandbox import ImmutableSandboxedEnvironment

from flowmodel.errors import InputError, cause
from flowmodel.formats.parsing.text import read_text

LISTING = ".exported"
"""Names the files of an export, each in a comment, so that the next one replaces these and no others."""


def renderer(vendor: str, template: Path | None) -> Callable[[Mapping[str, Any]], str]:
    """Return the function that fills in the template. A user's template can reach no file and no module."""
    shipped = resources.files(__package__) / f"{vendor}.j2"
    name, source = (
        template or shipped.name,
        read_text(template).content if template else shipped.read_text("utf-8"),
    )
    environment = ImmutableSandboxedEnvironment(
        undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    try:
        compiled = environment.from_string(source)
    except TemplateSyntaxError as error:
        raise InputError(f"{name} line {error.lineno}: {error.message}; correct the template") from None

    def render(values: Mapping[str, Any]) -> str:
        try:
            return compiled.render(values)
        except Exception as error:
            lines = [
                each.lineno
                for each in traceback.extract_tb(error.__traceback__)
                if each.filename == "<template>"
            ]
            where = f"{name} line {lines[-1]}" if lines else name
            raise InputError(f"{where}: {error}; see docs/changes.md for what a template gets") from None

    return render


def write_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Write the files in place of those of an earlier export."""
    try:
        listing = (folder / LISTING).read_text("utf-8", "replace") if (folder / LISTING).is_file() else ""
        present = {path.name for path in folder.iterdir()} if folder.exists() else set()
        earlier = present & {line.removeprefix("! ") for line in listing.splitlines()}
        for name in sorted(present & texts.keys() - earlier)[:1]:
            raise InputError(
                f"--out {folder}: it holds a {name} that is not from an export; choose another folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".evenflow-", dir=folder) as work:
            everything = {LISTING: "".join(f"! {name}\n" for name in texts), **texts}
            for name, text in everything.items():
                Path(work, name).write_text(text, "utf-8")
            for name in earlier:
                (folder / name).unlink()
            for name in everything:
                Path(work, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"--out {folder}: {cause(error)}; choose another place") from None
