"""The monitor's record of a run, which stays small however long the run lasts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from billboard.codec import seal, unseal
from coordinator.monitoring.counting import COUNTS
from coordinator.objectives.certifier import Assessment, Certifier

MOST_ROWS = 2048


class History:
    def __init__(self) -> None:
        self._names: list[str] = []
        self._rows: list[tuple[float, ...]] = []

    def add(
        self, clock: float, certifier: Certifier, assessment: Assessment, counts: Mapping[str, int]
    ) -> None:
        """Add a row. One for a snapshot that is not complete has no figures, and never comes first."""
        if not (assessment.complete or self._names):
            return
        earlier = self.latest()
        # Just after a wipe, the board's counts lack the earlier ones.
        row = {name: float(np.fmax(counts.get(name, np.nan), earlier.get(name, np.nan))) for name in COUNTS}
        row = {"changes": certifier.job.revision, "routed_share": certifier.routed_share(assessment), **row}
        if assessment.complete:
            bound = np.nan if assessment.bound is None else assessment.bound
            row = {
                "value": assessment.value,
                "bound": bound,
                "gap": assessment.gap,
                **assessment.figures,
                **row,
            }
            row["congestion"] = certifier.congestion(assessment)
            row |= certifier.theorem_figures(assessment, row, earlier)
        self.append({"seconds": clock, **row})

    def append(self, row: Mapping[str, float]) -> None:
        self._widen(row)
        self._rows.append(tuple(float(row.get(name, np.nan)) for name in self._names))
        self._thin()

    def latest(self) -> dict[str, float]:
        """Return the latest row that has figures, or an empty one."""
        row = next((row for row in reversed(self._rows) if row[1] == row[1]), ())
        return dict(zip(self._names, row, strict=False))

    def restore(self, columns: Mapping[str, Sequence[float]], began: float) -> None:
        """Begin with the rows that `columns` gave."""
        self._names = list(columns)
        self._rows = [
            (began + seconds, *figures) for seconds, *figures in zip(*columns.values(), strict=True)
        ]

    def merge(self, data: bytes) -> None:
        """Take in the rows of a copy from the board. A damaged copy has none."""
        if (record := unseal(data)).get("names"):
            self._widen(record["names"])
            rows = np.full((record["rows"].size // len(record["names"]), len(self._names)), np.nan)
            rows[:, [self._names.index(name) for name in record["names"]]] = record["rows"].reshape(
                -1, len(record["names"])
            )
            theirs = map(tuple, rows.tolist())
            self._rows = sorted({row[0]: row for row in (*self._rows, *theirs)}.values())
            self._thin()

    def sealed(self) -> bytes:
        return seal({"names": self._names, "rows": np.array(list(self._rows), np.float64)})

    def columns(self, began: float = 0.0) -> dict[str, list[float]]:
        """Rows are kept by the board's clock, and given in seconds since it showed `began`."""
        rows = [(clock - began, *figures) for clock, *figures in self._rows]
        return {name: [row[at] for row in rows] for at, name in enumerate(self._names)}

    def _widen(self, names: Iterable[str]) -> None:
        """Add any columns that are new, as they are after resuming a run of an earlier release."""
        if new := [name for name in names if name not in self._names]:
            self._rows = [(*row, *[np.nan] * len(new)) for row in self._rows]
            self._names = [*self._names, *new]

    def _thin(self) -> None:
        """Drop a quarter of the rows, sparing the latest ones and those that stand far from the others."""
        while len(self._rows) > MOST_ROWS:
            spacing = np.diff([row[0] for row in self._rows[: MOST_ROWS * 3 // 4]])
            candidates = np.arange(1, len(spacing), 2)
            dropped = set(candidates[np.argsort(spacing[candidates - 1])[: MOST_ROWS // 4]].tolist())
            self._rows = [row for at, row in enumerate(self._rows) if at not in dropped]
