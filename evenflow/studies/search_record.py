"""The record of a search for a plan: its value and its bound, whenever one improves."""

from collections.abc import Callable

from evenflow.studies.clock import Clock
from flowmodel.flows.certificate import ratio_gap
from flowmodel.progress import report_progress


class SearchRecord:
    def __init__(self, seconds: float | None, spell: Callable[[float], str]) -> None:
        self.clock, self._spell, self._rows = Clock(seconds), spell, list[tuple[float, float, float]]()

    def note(self, value: float, bound: float) -> None:
        self._rows.append((self.clock.taken, value, bound))
        report_progress(
            f"Searching, at {self._spell(value)}", self.clock.used if self.clock.limited else None
        )

    def metrics(self, value: float, bound: float) -> dict[str, list[float]]:
        """Return the columns of metrics.csv, which end with these figures."""
        seconds, values, bounds = map(list, zip(*self._rows, (self.clock.taken, value, bound), strict=True))
        gap = [ratio_gap(*each) for each in zip(values, bounds, strict=True)]
        return {"seconds": seconds, "value": values, "bound": bounds, "gap": gap, "potential": values}
