"""Split delimited text into rows, a batch at a time, and set its comments aside."""

import csv
import io
import itertools
import re
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from flowmodel.arrays import Indices, ranges, starts_of
from flowmodel.errors import InputError, pluralize
from flowmodel.formats.parsing.header import COMMENT
from flowmodel.formats.parsing.text import Text
from flowmodel.progress import report_progress

MOST_ROWS, MOST_CELLS = 50_000_000, 200_000_000
BLOCK_CHARACTERS, BATCH_CELLS = 2**17, 2**13
JOINT = "\0"
"""Joins the cells of a piece of a column. One string takes a tenth of the memory that its cells would."""
ANY_TEXT = "surrogatepass"
"""With this way of handling errors, every string can be encoded and decoded again."""

_LATER_COMMENT = re.compile("\n" + COMMENT.pattern)


class Batch(NamedTuple):
    lines: Indices
    """The line on which each row ends."""
    rows: list[list[str]]


def plain_columns(text: Text, separator: str, skipped: int, width: int) -> list[list[str]] | None:
    """Return each column's cells in joined pieces, or None unless every line is a whole row with no quotes.

    Most large tables are like that, and splitting them takes a tenth of the time that `Rows` does.
    """
    content, start = text.content, 0
    check_size(text.name, content.count("\n") - skipped, width)
    for _ in range(skipped):
        start = content.find("\n", start) + 1 or len(content)
    if separator == " " or content.find('"', start) >= 0:
        return None
    columns = [list[str]() for _ in range(width)]
    for block in _blocks(text, start):
        if _has_comments(block) or (pieces := _plain_pieces(block, separator, width)) is None:
            return None
        for column, piece in zip(columns, pieces, strict=True):
            column.append(piece)
    return columns


def _plain_pieces(block: str, separator: str, width: int) -> list[str] | None:
    """Split whole lines into one piece for each column, with no Python work for a cell."""
    codes = np.frombuffer(block.removesuffix("\n").encode(errors=ANY_TEXT) + b"\n", np.uint8).copy()
    ends = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    last = codes[ends] == ord("\n")
    if len(ends) != width * last.sum() or not last[width - 1 :: width].all():
        return None
    codes[ends] = ord(JOINT)
    bounds = np.append(0, ends + 1)
    begin, end = (edge.reshape(-1, width).T for edge in (bounds[:-1], bounds[1:]))
    joined, cuts = codes[ranges(begin.ravel(), end.ravel())].tobytes(), starts_of((end - begin).sum(axis=1))
    pieces = [joined[first : after - 1].decode(errors=ANY_TEXT) for first, after in itertools.pairwise(cuts)]
    # A row of blank cells is no row. None can be blank if one column has no blank cell.
    visible = ((codes[begin] > ord(" ")) & (codes[begin] < 128)).all(axis=1).any()
    return pieces if visible or any(all(map(str.strip, piece.split(JOINT))) for piece in pieces) else None


def _blocks(text: Text, start: int = 0) -> Iterator[str]:
    """Yield the text in blocks of whole lines, and report the progress."""
    content = text.content
    while start < len(content):
        report_progress(f"Reading {text.name}", start / len(content))
        end = content.find("\n", start + BLOCK_CHARACTERS) + 1 or len(content)
        yield content[start:end]
        start = end


def _has_comments(content: str) -> bool:
    marked = any(mark in content for mark in "#/%")
    return marked and bool(COMMENT.match(content) or _LATER_COMMENT.search(content))


class Rows:
    """The rows below the first `skipped` lines. Comments and empty lines come as rows without cells."""

    def __init__(self, text: Text, separator: str, skipped: int = 0, live: Container[int] = ()) -> None:
        """Prepare to split the text. The `live` lines are rows, although they begin as comments do."""
        self._text, self._separator, self._skipped, self._live = text, separator, skipped, live
        self.comments: dict[int, list[str]] = {}
        """The cells of each comment so far, by line."""
        self._between_rows = True

    def batches(self, width: int) -> Iterator[Batch]:
        text, separator, content = self._text, self._separator, self._text.content
        check_size(text.name, content.count("\n") - self._skipped, width)
        lines: Iterator[str] = itertools.chain.from_iterable(map(io.StringIO, _blocks(text)))
        lines = itertools.islice(lines, self._skipped, None)
        if commented := _has_comments(content):
            lines = self._without_comments(lines)
        if separator == " ":
            lines = (line.strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=True)
        source, done = self._noting_ends(reader) if commented else reader, self._skipped
        try:
            while rows := list(itertools.islice(source, max(1, BATCH_CELLS // width))):
                if self._skipped + reader.line_num - done == len(rows):
                    spans = np.ones(len(rows), np.int64)
                else:
                    spans = np.array([1 + "".join(cells).count("\n") for cells in rows])
                yield Batch(done + np.cumsum(spans), rows)
                done = self._skipped + reader.line_num
        except csv.Error as error:
            where = text.at(self._skipped + reader.line_num)
            raise InputError(f"{where}: {error}; check the quotation marks") from None

    def _without_comments(self, lines: Iterator[str]) -> Iterator[str]:
        for number, line in enumerate(lines, self._skipped + 1):
            if self._between_rows and COMMENT.match(line) and number not in self._live:
                plain = line[: csv.field_size_limit()].strip(" \n")
                self.comments[number] = next(
                    csv.reader([plain], delimiter=self._separator, skipinitialspace=True)
                )
                yield "\n"
            else:
                self._between_rows = False
                yield line

    def _noting_ends(self, reader: Iterator[list[str]]) -> Iterator[list[str]]:
        """Pass the rows on, so that a line inside a quoted cell is never taken for a comment."""
        for cells in reader:
            self._between_rows = True
            yield cells


def check_size(name: str, rows: int, width: int) -> None:
    if rows > MOST_ROWS or rows * width > MOST_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of {width:,} cells, and at most {MOST_ROWS:,} rows and"
            f" {MOST_CELLS:,} cells are read; leave out what is not needed, or save a matrix as .npy"
        )


def skipped_note(text: Text, lines: list[int]) -> list[str]:
    """Return a note on the comments that look like rows, if there are any."""
    return [
        f"{text.at(line)}: skipped {pluralize(len(lines), 'row')} marked as a comment;"
        " if the mark is part of a name, put that cell in double quotes"
        for line in lines[:1]
    ]
