"""How counts respond to demands in an equilibrium.

More trips on a pair's paths slow them, and travellers of any pair that uses several paths shift until those
are equally quick again. Without that, a fit would blame the demands for what is only a choice of route.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from evenflow.studies.estimate.counters import crossing
from evenflow.studies.estimate.entropy import Response
from flowmodel.arrays import Floats
from flowmodel.flows.pricing import link_state_at, travel
from flowmodel.formats.counts import Counter
from flowmodel.graph.shares import link_shares
from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem

MOST_LINKS = 2500
"""Only the largest splits shift, as many as keep to this number of links."""
INDIFFERENCE = 1e-4
"""A path loses all its flow if it is slower by about this share of the mean trip's time."""


def response(counters: Sequence[Counter], problem: Problem, paths: Paths, seen: Any) -> Response:
    """`seen` has each counter's share of each demand."""
    shares, loads = link_shares(problem, paths), problem.loads_of(paths)
    state = link_state_at(travel(problem.network, weighted=False), loads)
    paths, detours = _detours(problem, paths, shares, state.slope)
    if not len(links := np.flatnonzero(abs(detours).sum(axis=1) * state.slope)):
        return Response(seen)
    counted = crossing(counters, problem, detours, problem.vehicle_of[paths.commodity])
    root = sparse.diags_array(np.sqrt(state.slope[links]))
    slowed = root @ detours[links]
    stiffness = (slowed @ sparse.diags_array(paths.flow * problem.pce[paths.commodity]) @ slowed.T).toarray()
    stiffness[np.diag_indices(len(links))] += (
        INDIFFERENCE * (loads @ state.price) / problem.demand_loads.sum()
    )
    pulled = (slowed @ sparse.diags_array(paths.flow) @ counted.T).toarray()
    shifts = linalg.cho_solve(linalg.cho_factor(stiffness, overwrite_a=True), pulled, overwrite_b=True).T
    added = root @ shares[links] @ sparse.diags_array(problem.pce)
    return Response(sparse.vstack([seen, added], format="csr"), np.hstack([np.eye(len(counters)), -shifts]))


def _detours(problem: Problem, paths: Paths, shares: Any, slope: Floats) -> tuple[Paths, Any]:
    """Return the paths of split commodities, and a column for each: its links less its commodity's shares."""
    paths = paths.take((paths.flow > 0) & (paths.flow < problem.demands.amount[paths.commodity] * (1 - 1e-6)))
    paths = paths.take(np.argsort(-paths.flow * (1 - paths.flow / problem.demands.amount[paths.commodity])))
    own = sparse.csc_array(
        (np.ones(len(paths.links)), paths.links, paths.start), (len(slope), len(paths.flow))
    )
    detours = sparse.csc_array(own - sparse.csc_array(shares)[:, paths.commodity])
    detours.data[np.abs(detours.data) < 1e-9] = 0.0
    detours.eliminate_zeros()
    first = np.sort(np.unique(detours.indices, return_index=True)[1])
    kept = (
        len(paths.flow)
        if len(first) <= MOST_LINKS
        else np.searchsorted(detours.indptr, first[MOST_LINKS]) - 1
    )
    return paths.take(np.arange(kept)), sparse.csr_array(detours[:, :kept])
