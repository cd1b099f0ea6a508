"""Every rule, by objective and name. An objective's first rule is its default."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.job import Job
    from agents.rule import Rule

# Rules are named, not imported, so that listing them does not load numba.
_WARDROP = {
    "descent": "agents.descent.travel:TravelDescent",
    "replication": "agents.wardrop.replication:Replication",
    "sampling": "agents.wardrop.sampling:Sampling",
}
RULES = {
    "congestion": {
        "descent": "agents.descent.congestion:CongestionDescent",
        "greedy": "agents.greedy.rule:Greedy",
    },
    "equilibrium": _WARDROP,
    "system-optimum": _WARDROP,
    "delivery": {
        "momentum": "agents.balancing.momentum:Momentum",
        "exponential": "agents.balancing.exponential:Exponential",
        "static": "agents.balancing.exponential:Static",
        "packets": "agents.balancing.packets:Packets",
    },
    "fair": {
        "waterfill": "agents.fair.waterfill:Waterfill",
        "upward": "agents.fair.upward:Upward",
        "exact": "agents.fair.exact:Exact",
    },
    "admission": dict.fromkeys(("primal-dual", "strict"), "agents.admission.rule:Admission"),
}


def rule_for(job: "Job") -> "Rule[Any]":
    module, name = RULES[job.tuning.objective][job.tuning.rule].split(":")
    rule: Rule[Any] = getattr(importlib.import_module(module), name)(job)
    return rule
