"""Traffic assignment: the Wardrop equilibrium of selfish travellers, and the system optimum."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Annotated, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS, fraction
from flowmodel.errors import wrong_type
from flowmodel.options import Option
from flowmodel.quantities import switch
from flowmodel.results.folder import GEOJSON, Extras

FLOW_FILE, SKIMS, SELECT_LINK = "flow.tntp", "skims.omx", "select_link.csv"
OWN_RULE_GAP = 0.01


def _check_ids(value: object, flag: str) -> list[str]:
    ids = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str | Integral) for each in ids):
        raise wrong_type(flag, value, "pass the id of a link, or a list of ids")
    return list(dict.fromkeys(map(str, ids)))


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
    skims: Annotated[
        bool,
        Option(
            f"Write {SKIMS}: time, cost and distance between all zones.",
            switch,
            default=False,
            panel="Travel",
        ),
    ]
    select_link: Annotated[
        str | Sequence[str] | None,
        Option(
            f"Write each pair's flow through this link to {SELECT_LINK}. Repeatable.",
            _check_ids,
            "ID",
            panel="Travel",
            repeatable=True,
        ),
    ]


def _on_dags(implementation: str, advice: str | None = None) -> RuleSpec:
    return RuleSpec(
        implementation,
        "travellers",
        ("epsilon", "speed"),
        lambda options: options["delta"] * options["epsilon"],
        advice=advice,
    )


EQUILIBRIUM = Objective(
    name="equilibrium",
    package=__name__,
    label="Beckmann objective",
    default_gap=1e-4,
    rules={
        "descent": RuleSpec(
            "agents.descent.travel:TravelDescent", "travellers", (*PATH_OPTIONS, "classes"), solo=True
        ),
        "replication": _on_dags("agents.wardrop.replication:Replication"),
        "sampling": _on_dags("agents.wardrop.sampling:Sampling", "agents.wardrop.sampling:speed_advice"),
    },
    options=Options,
    takes=(
        "gap",
        *ASYNCHRONY,
        "warm_start",
        "delta",
        "price_of_anarchy",
        "latency",
        "toll_factor",
        "distance_factor",
        "skims",
        "select_link",
    ),
    digits=10,
    extras=Extras((FLOW_FILE,)),
    optional={
        GEOJSON: Extras((GEOJSON,)),
        SKIMS: Extras((SKIMS,), attachments=(SKIMS,)),
        SELECT_LINK: Extras((SELECT_LINK,), ("id", "source", "target", "class"), ("link", "commodity")),
    },
    ranking=Ranking("total_cost", "Total cost"),
    own_rule=RuleSpec("agents.own.rule:TravelFunction", "travellers", PATH_OPTIONS, lambda _: OWN_RULE_GAP),
)
SYSTEM_OPTIMUM = replace(EQUILIBRIUM, name="system-optimum", label="total cost")
