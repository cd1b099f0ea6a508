"""Judges turn snapshots of the board into figures and results: one for each objective."""

import importlib

from agents.job import Job
from coordinator.objectives.certifier import Assessment, Certifier

__all__ = ["Assessment", "Certifier", "create_certifier"]

# Judges are named, not imported, so that a run loads only its own.
_JUDGES = {
    "congestion": "congestion.certifier:CongestionCertifier",
    "equilibrium": "assignment.certifier:AssignmentCertifier",
    "system-optimum": "assignment.certifier:AssignmentCertifier",
    "delivery": "delivery.certifier:DeliveryCertifier",
    "fair": "fair.certifier:FairCertifier",
    "admission": "admission.certifier:AdmissionCertifier",
}


def create_certifier(job: Job, earlier: Certifier | None = None) -> Certifier:
    """`earlier` is the judge of the job before a live change."""
    module, name = _JUDGES[job.tuning.objective].split(":")
    certifier: Certifier = getattr(importlib.import_module(f"{__name__}.{module}"), name)(job, earlier)
    return certifier
