"""Traffic assignment: the Wardrop equilibrium of selfish travellers, and the system optimum."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Annotated, Any, TypedDict

from coordinator.objectives.declaration import Objective, Ranking, RuleSpec
from coordinator.objectives.options import ASYNCHRONY, PATH_OPTIONS, fraction
from flowmodel.errors import InputError, Location, quote, wrong_type
from flowmodel.options import Option
from flowmodel.quantities import quantity, switch
from flowmodel.results.folder import GEOJSON, Extras

FLOW_FILE, SKIMS, SELECT_LINK, TURNS = "flow.tntp", "skims.omx", "select_link.csv", "turns.csv"
OWN_RULE_GAP = 0.01
LEAST_ELASTICITY, MOST_ELASTICITY = 1e-6, 10.0
ELASTIC = ("elasticity", "base")


def _check_ids(value: object, flag: str) -> list[str]:
    ids = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str | Integral) for each in ids):
        raise wrong_type(flag, value, "pass the id of a link, or a list of ids")
    return list(dict.fromkeys(map(str, ids)))


def _check_elasticity(value: object, flag: str) -> float:
    if str(value).strip().startswith("-"):
        raise InputError(f"{flag} {quote(value)} is negative; drop the sign, since trips fall as cost rises")
    if (found := quantity(value, flag)) and not LEAST_ELASTICITY <= found <= MOST_ELASTICITY:
        raise InputError(
            f"{flag} {quote(value)} is out of range; write 0, or {LEAST_ELASTICITY:g} to {MOST_ELASTICITY:g}"
        )
    return found


def _name_base(value: object, _: str) -> str:
    return os.fsdecode(value) if isinstance(value, str | os.PathLike) else "given in Python"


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
    elasticity: Annotated[
        float | None,
        Option(
            "A pair makes its demand × (cost / its cost in --base) ^ −E trips.",
            _check_elasticity,
            "E",
            panel="Travel",
        ),
    ]
    base: Annotated[
        Location | Any,
        Option(
            "The equilibrium, or its folder, at whose costs the demands hold.",
            _name_base,
            "DIR",
            panel="Travel",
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


_DESCENT = RuleSpec(
    "agents.descent.travel:TravelDescent", "travellers", (*PATH_OPTIONS, "classes"), solo=True
)
EQUILIBRIUM = Objective(
    name="equilibrium",
    package=__name__,
    label="Beckmann objective",
    default_gap=1e-4,
    rules={
        "descent": replace(_DESCENT, takes=(*_DESCENT.takes, *ELASTIC)),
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
        "turns",
        "crs",
    ),
    digits=10,
    extras=Extras((FLOW_FILE,)),
    optional={
        GEOJSON: Extras((GEOJSON,), attachments=(GEOJSON,)),
        TURNS: Extras((TURNS,), ("from", "via", "to", "from_link", "to_link"), ("banned",)),
        SKIMS: Extras((SKIMS,), attachments=(SKIMS,)),
        SELECT_LINK: Extras((SELECT_LINK,), ("id", "source", "target", "class"), ("link", "commodity")),
    },
    ranking=Ranking("total_cost", "Total cost"),
    own_rule=RuleSpec("agents.own.rule:TravelFunction", "travellers", PATH_OPTIONS, lambda _: OWN_RULE_GAP),
)
SYSTEM_OPTIMUM = replace(
    EQUILIBRIUM, name="system-optimum", label="total cost", rules={**EQUILIBRIUM.rules, "descent": _DESCENT}
)
