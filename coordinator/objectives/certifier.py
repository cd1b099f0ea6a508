"""What every objective's certifier offers. Its `certifier` module names the class as `CERTIFIER`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from agents.job import Job
from agents.rule import Reader
from billboard.board import Entry, View
from billboard.codec import Record
from coordinator.objectives import create_rule
from flowmodel.arrays import Column, Floats
from flowmodel.model.paths import Paths, paths_from
from flowmodel.model.plausibility import odd_congestion
from flowmodel.model.policies import Policies
from flowmodel.results.result import Outcome

Entries = Mapping[int, Entry]
Figures = Mapping[str, float]
INFEASIBLE = "infeasible"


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
    figures: Figures
    """The objective's further columns of the record, `potential` first."""
    shared: Record
    hopeless: bool = False
    """Whether the target is out of reach, and running on would show nothing new."""
    proof: Mapping[str, Any] = {}
    """Any part of the certificate that `price` does not hold. It reaches `adopt` with the report."""
    unfinished: bool = False
    """Whether the agents should go on even if the target is met, as the routing is still improving."""


class ResultParts(NamedTuple):
    """An objective's part of a result. The fields mean what they do in `Outcome`."""

    paths: Paths
    summary: Mapping[str, Any]
    by_commodity: Mapping[str, Column] = {}
    warnings: tuple[str, ...] = ()
    by_link: Mapping[str, Floats] = {}
    loads: Floats | None = None
    tables: Mapping[str, Mapping[str, Column]] = {}


class Certifier(ABC):
    """Turns snapshots of the board into figures. It trusts only entries, each checked against the job."""

    gap_shows_progress = True
    """Whether a run whose gap stands still has stalled."""
    assesses_cheaply = False
    """Whether an assessment costs so much less than a step that it is worth making after each."""
    may_rest_short = True
    """Whether agents that all find nothing to do, short of the target, have done all that they can."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._any_rule, self._read = create_rule(job), Reader(job)

    @abstractmethod
    def assess(self, view: View, entries: Entries, search: bool) -> Assessment:
        """Assess a snapshot. With `search`, also spend time on finding a better certificate."""

    @abstractmethod
    def repair_entries(self, view: View, entries: Entries) -> Entries:
        """Return the entries, with those that are not valid rebuilt as their owners would rebuild them."""

    @abstractmethod
    def rank(self, assessment: Assessment) -> float:
        """Rank a complete assessment. The lower the rank, the better the result that it makes."""

    @abstractmethod
    def result_parts(self, assessment: Assessment) -> ResultParts:
        """Build the result's paths and summary from a complete assessment."""

    @abstractmethod
    def congestion(self, assessment: Assessment) -> float:
        """Return the busiest link's utilization in a complete assessment."""

    def theorem_figures(self, assessment: Assessment, row: Figures, earlier: Figures) -> Figures:
        """Return what the rule's theorems speak of, for this row of the record. `earlier` is the last one."""
        return {}

    def status(self, assessment: Assessment, otherwise: str) -> str:
        """Return the status of a result. `otherwise` is why the run ended if the certificate falls short."""
        return "converged" if assessment.holds else otherwise

    def routed_share(self, assessment: Assessment) -> float:
        """Return the share of all demand that a snapshot carries on valid paths, whether complete or not."""
        return min(self._carried(assessment) / self._offered, 1.0) if self._offered else 1.0

    def _carried(self, assessment: Assessment) -> float:
        return self._routable if assessment.complete else 0.0

    @cached_property
    def _offered(self) -> float:
        return float(self.job.problem.demand_loads.sum())

    @cached_property
    def _routable(self) -> float:
        return float(self.job.problem.demand_loads[self.job.routable].sum())

    def paths(self, assessment: Assessment) -> Paths:
        """Return the flows of a complete assessment, if the rules can begin from such flows."""
        return paths_from([])

    def policies(self, assessment: Assessment) -> Policies | None:
        """Return the policies of a complete assessment, if its rule steers by waypoints."""
        return None

    def implausible(self, loads: Floats) -> str:
        """Say what makes the result implausible, with the likely cause, or return ""."""
        return odd_congestion(self.job.problem.network.stated, loads)

    def finish(self, outcome: Outcome, assessment: Assessment) -> Outcome:
        """Do the costly work that a result gets and a live view does not, such as rounding its splits."""
        return outcome

    def look(self, view: View, entries: Entries) -> Assessment:
        """Assess a snapshot for the monitor. A result is always assessed again, by `assess`."""
        return self.assess(view, entries, search=True)

    def accept_state(self, slot: int, entry: Entry, state: Any) -> None:  # noqa: B027
        """Take an agent's word for the state that its entry holds. A result's entries are always checked."""

    def prepare(self) -> None:  # noqa: B027
        """Do any work that the first assessment would otherwise have to do once."""

    def adopt(self, report: Record) -> None:  # noqa: B027
        """Take over the certificate in a sealed report on this job, if it is better."""

    def promising(self, view: View) -> bool | None:
        """Whether the postings say that the target may now be met. None if they never tell."""
        return None

    def settled(self, view: View) -> bool:
        """Whether the agents have come to rest, by their own account."""
        return self._any_rule.settled(self._read(view))


def status_of(certifier: Certifier, assessment: Assessment, otherwise: str) -> str:
    """Return the status of a run. Unlike a case of a study, it fails if it can route nothing."""
    return INFEASIBLE if certifier.job.is_cut_off else certifier.status(assessment, otherwise)
