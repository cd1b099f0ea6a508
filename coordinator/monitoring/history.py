"""The monitor's record of a run, which stays small however long the run lasts."""

import numpy as np

from billboard.codec import seal, unseal
from coordinator.objectives.certifier import Assessment

MOST_ROWS = 2048


class History:
    def __init__(self) -> None:
        self._names: list[str] = []
        self._rows: list[tuple[float, ...]] = []

    def add(self, clock: float, assessment: Assessment, changes: int) -> None:
        self._names = ["seconds", "value", "bound", "gap", *assessment.figures, "changes"]
        figures = (
            assessment.value,
            np.nan if assessment.bound is None else assessment.bound,
            assessment.gap,
            *assessment.figures.values(),
        )
        self._rows.append((clock, *figures, float(changes)))
        self._thin()

    def merge(self, data: bytes) -> None:
        """Take in the rows of a copy from the board. A damaged copy has none."""
        if (record := unseal(data)).get("names"):
            self._names = record["names"]
            theirs = map(tuple, record["rows"].reshape(-1, len(self._names)).tolist())
            self._rows = sorted({row[0]: row for row in (*self._rows, *theirs)}.values())
            self._thin()

    def sealed(self) -> bytes:
        return seal({"names": self._names, "rows": np.array(self._rows, np.float64)})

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
