"""Traffic assignment: the Wardrop equilibrium of selfish travellers, and the system optimum."""

from dataclasses import replace
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import PATH_OPTIONS, Option, fraction
from flowmodel.formats.parsing.numbers import switch
from flowmodel.results.folder import Extras

FLOW_FILE = "flow.tntp"


class Options(TypedDict, total=False):
    delta: Annotated[
        float | None,
        Option(
            "A path is expensive if it costs δ times the mean trip more than its pair's mean.",
            fraction,
            "X",
            0.1,
            "Travel",
        ),
    ]
    price_of_anarchy: Annotated[
        bool,
        Option(
            "Compare the equilibrium's cost with the optimum's, by solving both.",
            switch,
            default=False,
            panel="Travel",
        ),
    ]


def _on_dags(implementation: str) -> RuleSpec:
    return RuleSpec(
        implementation,
        "travellers",
        ("epsilon", "speed"),
        lambda options: options["delta"] * options["epsilon"],
    )


EQUILIBRIUM = Objective(
    name="equilibrium",
    package=__name__,
    label="Beckmann objective",
    default_gap=1e-4,
    rules={
        "descent": RuleSpec("agents.descent.travel:TravelDescent", "travellers", PATH_OPTIONS),
        "replication": _on_dags("agents.wardrop.replication:Replication"),
        "sampling": _on_dags("agents.wardrop.sampling:Sampling"),
    },
    options=Options,
    takes=("gap", "warm_start", "delta", "price_of_anarchy", "latency", "toll_factor", "distance_factor"),
    digits=10,
    extras=Extras((FLOW_FILE,)),
    ranking=Ranking("total_cost", "Total cost"),
)
SYSTEM_OPTIMUM = replace(EQUILIBRIUM, name="system-optimum", label="total cost")
