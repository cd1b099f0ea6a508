from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.descent.bundles import Classes
from agents.descent.flows import Flows, KnownPaths
from benchmarks.families import instance
from flowmodel.flows.routing import link_loads, unfold
from tests.support.bench import Bench
from tests.support.checker import rows


def known_paths(family, seed):
    bench = Bench(instance(family, 16, seed)._model, 1)
    for _ in range(5):
        bench.round()
    routing = bench.rule.state(0, bench.board.snapshot()[1][0].decode())[0].known.routing
    return KnownPaths(routing, bench.rule.link_count, Classes())


instances = st.tuples(st.sampled_from(["planned", "torus", "ladder", "ring"]), st.integers(0, 1000))


@given(instances)
def test_commodities_share_a_bundle_exactly_if_they_face_the_same_choice(drawn):
    known = known_paths(*drawn)
    routing, branches = known.routing, known.branches
    paths = [set(links) for *_, links in rows(unfold(routing, np.arange(len(routing.first_path) - 1)))]
    choices = set()
    for begin, end in pairwise(routing.first_path):
        if end - begin > 1:
            shared = set.intersection(*paths[begin:end])
            choices.add(frozenset(frozenset(path - shared) for path in paths[begin:end]))
            for path, branch in zip(paths[begin:end], known.bundles.of_path[begin:end], strict=True):
                links = branches.links[branches.start[branch] : branches.start[branch + 1]]
                assert sorted(links) == sorted(path - shared)
    assert len(branches.first) - 1 == len(choices)


@given(instances)
def test_any_split_gives_flows_that_carry_each_demand_and_make_the_posted_loads(drawn):
    known, draw = known_paths(*drawn), np.random.default_rng(drawn[1])
    first, split = known.bundles.first, known.bundles.flow.copy()
    for begin, end in pairwise(first):
        shares = draw.random(end - begin) * (draw.random(end - begin) < 0.6)
        shares[draw.integers(end - begin)] += 0.1
        split[begin:end] = split[begin:end].sum() * shares / shares.sum()
    assert known.accepts(split)
    assert not len(split) or not known.accepts(split * 1.001)
    flows, starts = Flows(known, split), known.routing.first_path[:-1]
    flow = flows.routing().flow
    assert flow.min() >= 0
    assert np.add.reduceat(flow, starts) == pytest.approx(
        np.add.reduceat(known.routing.flow, starts), rel=1e-12
    )
    assert flows.loads == pytest.approx(link_loads(known.routing, flow, known.link_count), abs=1e-9)
    assert np.array_equal(Flows(known, known.bundles.flow).routing().flow, known.routing.flow)
