"""The monitor's record of a run, which stays small however long the run lasts."""

from collections.abc import Mapping, Sequence

import numpy as np

from billboard.codec import seal, unseal
from coordinator.objectives.certifier import Assessment

MOST_ROWS = 2048


class History:
    def __init__(self) -> None:
        self._names: list[str] = []
        self._rows: list[tuple[float, ...]] = []

    def add(self, clock: float, assessment: Assessment, changes: int, routed_share: float = np.nan) -> None:
        """Add a row. One for a snapshot that is not complete has no figures, and never comes first."""
        if assessment.complete:
            self._names = ["seconds", "value", "bound", "gap", *assessment.figures, "changes", "routed_share"]
            bound = np.nan if assessment.bound is None else assessment.bound
            figures = [assessment.value, bound, assessment.gap, *assessment.figures.values()]
        elif self._names:
            figures = [np.nan] * (len(self._names) - 3)
        else:
            return
        self._rows.append((clock, *figures, float(changes), routed_share))
        self._thin()

    def restore(self, columns: Mapping[str, Sequence[float]], began: float) -> None:
        """Begin with the rows that `columns` gave."""
        self._names = list(columns)
        self._rows = [
            (began + seconds, *figures) for seconds, *figures in zip(*columns.values(), strict=True)
        ]

    def merge(self, data: bytes) -> None:
        """Take in the rows of a copy from the board. A damaged copy has none."""
        if (record := unseal(data)).get("names"):
            self._names = record["names"]
            theirs = map(tuple, record["rows"].reshape(-1, len(self._names)).tolist())
            self._rows = sorted({row[0]: row for row in (*self._rows, *theirs)}.values())
            self._thin()

    def sealed(self) -> bytes:
        return seal({"names": self._names, "rows": np.array(list(self._rows), np.float64)})

    def columns(self, began: float = 0.0) -> dict[str, list[float]]:
        """Rows are kept by the board's clock, and given in seconds since it showed `began`."""
        rows = [(clock - began, *figures) for clock, *figures in self._rows]
        return {name: [row[at] for row in rows] for at, name in enumerate(self._names)}

    def _thin(self) -> None:
        """Drop a quarter of the rows, sparing the latest ones and those that stand far from the others."""
        while len(self._rows) > MOST_ROWS:
            spacing = np.diff([row[0] for row in self._rows[: MOST_ROWS * 3 // 4]])
            candidates = np.arange(1, len(spacing), 2)
            dropped = set(candidates[np.argsort(spacing[candidates - 1])[: MOST_ROWS // 4]].tolist())
            self._rows = [row for at, row in enumerate(self._rows) if at not in dropped]
