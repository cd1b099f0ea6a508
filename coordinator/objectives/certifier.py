"""What every objective's judge offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from agents.registry import rule_for

from agents.job import Job
from agents.rule import Reader
from billboard.board import Entry, View
from billboard.codec import Record
from flowmodel.arrays import Column, Floats
from flowmodel.model.paths import Paths

Entries = Mapping[int, Entry]


class Assessment(NamedTuple):
    """What is true of one snapshot."""

    entries: Entries
    complete: bool
    """Whether every entry is valid. If not, the figures mean little."""
    holds: bool
    """Whether the target is met."""
    value: float
    bound: float | None
    gap: float
    price: Floats
    """The link prices of the certificate."""
    figures: Mapping[str, float]
    """The objective's further columns of the record, `potential` first."""
    shared: Record
    hopeless: bool = False
    """The target is out of reach, and running on would show nothing new."""


class ResultParts(NamedTuple):
    """An objective's part of a result."""

    paths: Paths
    summary: Mapping[str, Any]
    by_commodity: Mapping[str, Column] = {}
    warnings: tuple[str, ...] = ()
    by_link: Mapping[str, Floats] = {}
    loads: Floats | None = None
    tables: Mapping[str, Mapping[str, Column]] = {}
    """These are as in `Outcome`."""


class Certifier(ABC):
    """Trusts only entries, each checked against the job."""

    gap_shows_progress = True
    """Whether a run whose gap stands still has stalled."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._any_rule, self._read = rule_for(job), Reader(job)

    @abstractmethod
    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """With `search`, also spend time on finding a better certificate."""

    @abstractmethod
    def repair_entries(self, view: View, entries: Entries) -> Entries:
        """The entries, with those that are not valid rebuilt as their owners would rebuild them."""

    @abstractmethod
    def rank(self, assessment: Assessment) -> float:
        """Of two complete findings, the one of lower rank makes the better result."""

    @abstractmethod
    def result_parts(self, assessment: Assessment) -> ResultParts:
        """Of a complete finding."""

    def look(self, view: View, entries: Entries) -> Assessment:
        """Assess a snapshot for the monitor. A result is always assessed again, by `assess`."""
        return self.assess(view, entries, search=True)

    def adopt(self, report: Record) -> None:  # noqa: B027
        """Take over the certificate in a sealed report on this job, if it is better."""

    def polished(self, view: View, assessment: Assessment) -> bool:
        """Whether a run whose target is met may end. The monitor asks this at every look."""
        return True

    def promising(self, view: View) -> bool | None:
        """Whether the postings say that the target may now be met. None if they never tell."""
        return None

    def settled(self, view: View) -> bool:
        return self._any_rule.settled(self._read(view))
