"""Judges turn snapshots of the board into figures and results: one for each objective."""

import importlib

from agents.job import Job
from coordinator.judges.base import Finding, Judge

__all__ = ["Finding", "Judge", "judge_for"]

# Judges are named, not imported, so that a run loads only its own.
_JUDGES = {
    "congestion": "congestion:CongestionJudge",
    "equilibrium": "travel:TravelJudge",
    "system-optimum": "travel:TravelJudge",
    "delivery": "delivery:DeliveryJudge",
    "fair": "fair:FairJudge",
    "admission": "admission:AdmissionJudge",
}


def judge_for(job: Job, earlier: Judge | None = None) -> Judge:
    """`earlier` is the judge of the job before a live change."""
    module, name = _JUDGES[job.tuning.objective].split(":")
    judge: Judge = getattr(importlib.import_module(f"{__name__}.{module}"), name)(job, earlier)
    return judge
