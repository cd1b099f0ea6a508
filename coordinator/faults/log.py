"""The record of a run's faults, which stays small however long the run lasts."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

MOST_FAULTS = 5000


class FaultLog:
    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        """The latest faults. The list is replaced and never changed, so other threads can read it."""
        self.counts = Counter[str]()
        """The number of all faults so far, by kind."""
        self._left_out: dict[str, None] = {}

    def add(self, record: dict[str, Any]) -> None:
        self.records = [*self.records[1 - MOST_FAULTS :], record]
        self.counts[record["kind"]] += 1

    def leave_out(self, what: str, reason: object) -> None:
        """Note that something planned could not be done."""
        if len(self._left_out) < 20:
            self._left_out[f"left out {what}: {reason}"] = None

    def warnings(self) -> list[str]:
        cut = f"only the latest {len(self.records):,} of {self.counts.total():,} faults are listed"
        return [*self._left_out, *[cut] * (self.counts.total() > len(self.records))]

    def stored(self) -> dict[str, Any]:
        return {"records": self.records, "counts": self.counts}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.records, self.counts = list(stored["records"]), Counter(stored["counts"])
