"""What a run's commits add up to: its steps, its rounds, and how stale its steps were.

The board counts them, but begins again whenever it is wiped. So the coordinator follows the counts, and tells
the monitor in the document `earlier` what the board no longer holds.
"""

import itertools
from collections.abc import Mapping

from billboard.board import Board, Counts, View, by_slot
from billboard.codec import decode, encode, number

COUNTS = ("rounds", "steps")


class StepCount:
    def __init__(self) -> None:
        self.total = 0
        """The commits of this run, without those of a run that it resumes."""
        self._on_board, self._earlier = Counts(), dict.fromkeys(COUNTS, 0)

    def resume(self, figures: Mapping[str, float]) -> None:
        self._earlier = {name: int(number(figures, name) or 0) for name in COUNTS}

    def follow(self, view: View) -> None:
        if view.counts.commits < self._on_board.commits:
            self.note_wipe()
        self.total += view.counts.commits - self._on_board.commits
        self._on_board = view.counts

    def note_wipe(self) -> None:
        self._earlier, self._on_board = _added(self._earlier, self._on_board), Counts()

    def tell(self, board: Board) -> None:
        if self._earlier["steps"]:
            board.put("earlier", encode(self._earlier))


def counts_of(board: Board, view: View) -> dict[str, int]:
    earlier = decode(board.get("earlier"))
    return _added({name: int(number(earlier, name, 0, 2**53) or 0) for name in COUNTS}, view.counts)


def staleness_of(board: Board) -> dict[str, int] | None:
    """Return the median and the most of the commits that a step had not seen, or None if none has stepped."""
    rows = sorted(by_slot(board.rows("staleness")).items())
    counts = {unseen: int(steps) for unseen, steps in rows if steps.isdigit() and len(steps) < 16}
    if not (total := sum(counts.values())):
        return None
    so_far = zip(counts, itertools.accumulate(counts.values()), strict=True)
    return {"median": next(unseen for unseen, steps in so_far if 2 * steps >= total), "most": max(counts)}


def _added(earlier: Mapping[str, int], counts: Counts) -> dict[str, int]:
    return {"rounds": earlier["rounds"] + counts.rounds, "steps": earlier["steps"] + counts.commits}
