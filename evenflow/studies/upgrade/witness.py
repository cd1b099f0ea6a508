"""The check of a plan of upgrades, joined to a router that suggests the flows that it checks."""

from pathlib import Path

from scipy import sparse

from coordinator.objectives.checks.result import Verified
from evenflow.studies.declaration import Inputs
from evenflow.studies.upgrade import verify
from evenflow.studies.upgrade.routers import router_for
from flowmodel.arrays import Floats
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem


def check(inputs: Inputs, folder: Path) -> Verified:
    return verify.check(inputs, folder, _suggesting)


def _suggesting(problem: Problem) -> verify.Router:
    route = router_for(problem)

    def suggest(network: Network, amounts: Floats, room: Floats) -> tuple[Floats, Floats | None]:
        flows, price = route(network, amounts, room)
        return flows.toarray() if sparse.issparse(flows) else flows, price

    return suggest
