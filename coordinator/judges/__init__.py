"""Judges turn snapshots of the board into figures and results: one for each objective."""

from typing import Any

from agents.job import Job
from coordinator.judges.admission import AdmissionJudge
from coordinator.judges.base import Finding, Judge
from coordinator.judges.congestion import CongestionJudge
from coordinator.judges.delivery import DeliveryJudge
from coordinator.judges.fair import FairJudge
from coordinator.judges.travel import TravelJudge

__all__ = ["Finding", "Judge", "judge_for"]

_JUDGES: dict[str, Any] = {
    "congestion": CongestionJudge,
    "equilibrium": TravelJudge,
    "system-optimum": TravelJudge,
    "delivery": DeliveryJudge,
    "fair": FairJudge,
    "admission": AdmissionJudge,
}


def judge_for(job: Job, earlier: Judge | None = None) -> Judge:
    """`earlier` is the judge of the job before a live change."""
    judge: Judge = _JUDGES[job.tuning.objective](job, earlier)
    return judge
