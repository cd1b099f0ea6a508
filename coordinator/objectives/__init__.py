"""The registry of objectives. Each has a folder here, whose modules are loaded on first use."""

from typing import TYPE_CHECKING, Any

from coordinator.objectives.declaration import OWN_RULE, Objective, import_member, rule_kind
from flowmodel.options import one_of

if TYPE_CHECKING:
    from agents.job import Job
    from agents.own.function import OwnRule
    from agents.rule import Rule
    from coordinator.objectives.certifier import Certifier

DECLARATIONS = (
    "congestion:CONGESTION",
    "assignment:EQUILIBRIUM",
    "assignment:SYSTEM_OPTIMUM",
    "delivery:DELIVERY",
    "fair:FAIR",
    "admission:ADMISSION",
    "throughput:THROUGHPUT",
    "cost:COST",
)
OBJECTIVES: dict[str, Objective] = {
    each.name: each for each in (import_member(f"{__name__}.{name}") for name in DECLARATIONS)
}
DEFAULT_OBJECTIVE = next(iter(OBJECTIVES))


def objective_named(name: object) -> Objective:
    return OBJECTIVES[one_of(name, "--objective", OBJECTIVES)]


def create_rule(job: "Job", own: "OwnRule | None" = None) -> "Rule[Any]":
    """Make the job's rule. If that is a user's own, it can step only with its function, `own`."""
    kind = rule_kind(job.tuning.rule)
    create = import_member(OBJECTIVES[job.tuning.objective].all_rules[kind].implementation)
    rule: Rule[Any] = create(job, own) if kind == OWN_RULE else create(job)
    return rule


def create_certifier(job: "Job", earlier: "Certifier | None" = None) -> "Certifier":
    """Make the job's certifier. `earlier` is that of the job before a live change."""
    certifier: Certifier = OBJECTIVES[job.tuning.objective].load("certifier:CERTIFIER")(job, earlier)
    return certifier
