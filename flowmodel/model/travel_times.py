"""Fill in a problem's travel times, for the objectives that need them."""

from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.errors import InputError, flag, pluralize, some_of
from flowmodel.model.problem import Network, Problem
from flowmodel.model.roads import BPR, FORMS, MM1, POLYNOMIAL, TIME_OPTIONS, UNSTATED, Roads, silent_roads

USUAL_B, USUAL_POWER = 0.15, 4.0
MOST_DIGITS = 200


def complete_travel_times(problem: Problem) -> Problem:
    """Return the problem with every value of its `roads` filled in, and a note for each assumption."""
    network, notes = problem.network, list(problem.notes)
    given: dict[str, Any] = {name: problem.read_options.get(name) for name in TIME_OPTIONS}
    roads = network.roads or silent_roads(len(network.ids))
    if roads.flaw:
        raise InputError(roads.flaw)
    notes += filter(None, [roads.note])
    form = np.where(roads.form == UNSTATED, FORMS.index(given["latency"] or "bpr"), roads.form)
    roads = _fill_defaults(network, roads._replace(form=form.astype(np.int32)), notes)
    for column, name in (("toll", "toll_factor"), ("length", "distance_factor")):
        values = np.nan_to_num(getattr(roads, column))
        factor = getattr(roads, name) if given[name] is None else given[name]
        if factor and not values.any():
            notes.append(f"no link has a {column}, so {flag(name)} changes nothing")
        elif factor and given[name] is None:
            notes.append(f"a unit of {column} costs {factor:g}, as the file says; {flag(name)} overrules it")
        elif column == "toll" and given[name] is None and values.any():
            tolled = pluralize(int(np.count_nonzero(values)), "link")
            notes.append(f"the tolls on {tolled} cost nothing; give them a weight with {flag(name)}")
        weighed: dict[str, Any] = {column: values, name: float(factor)}
        roads = roads._replace(**weighed)
    network = replace(network, roads=roads)
    timed_problem = replace(
        problem, network=network, notes=tuple(notes), free_flow_cost=_free_flow_cost(network, roads)
    )
    check_range(timed_problem)
    return timed_problem


def _free_flow_cost(network: Network, roads: Roads) -> Floats:
    """Return each usable link's cost at no flow, and refuse one that a negative toll takes below 0."""
    with np.errstate(invalid="ignore"):
        bpr = roads.free_flow_time * (1 + roads.b * (roads.power == 0))
    times = [bpr, roads.polynomials[:, 0], roads.free_flow_time + network.per_capacity]
    time = np.select([roads.form == BPR, roads.form == POLYNOMIAL, roads.form == MM1], times)
    cost = np.where(
        network.usable, time + (roads.toll_factor * roads.toll + roads.distance_factor * roads.length), 0.0
    )
    if (cost < 0).any():
        raise InputError(
            f"the toll makes the whole cost negative on {_describe_links(network, cost < 0)}, where a longer"
            " trip would cost less; raise the toll, or lower --toll-factor"
        )
    return cost


def _fill_defaults(network: Network, roads: Roads, notes: list[str]) -> Roads:
    bpr, time = (roads.form == BPR) & network.usable, roads.free_flow_time
    bare = bpr & np.isnan(time)
    if bare.any() and not bare[bpr].all():
        links = _describe_links(network, bare)
        raise InputError(f"no free_flow_time on {links}; fill it in, or give each a length and a speed")
    if bare.any():
        stand_in = "1" if network.weight is None else "its weight"
        notes.append(f"no link has a free_flow_time, so each takes {stand_in}")
    columns = {"free_flow_time": np.where(np.isnan(time), network.metric * (roads.form == BPR), time)}
    for name, usual in (("b", USUAL_B), ("power", USUAL_POWER)):
        if (bare := bpr & np.isnan(getattr(roads, name))).any():
            notes.append(f"gave the usual BPR {name}, {usual:g}, to {pluralize(int(bare.sum()), 'link')}")
        columns[name] = np.nan_to_num(getattr(roads, name), nan=usual)
    return roads._replace(**columns)  # type: ignore[arg-type]


def check_range(problem: Problem) -> None:
    """Refuse times that would overflow if all traffic took one link, and links that can never open."""
    network, roads = problem.network, problem.network.roads
    if roads is None:
        return
    if (shut := np.isinf(roads.free_flow_time) & (network.capacity > 0)).any():
        raise InputError(
            f"the file gives no finite time to {_describe_links(network, shut)}; leave it closed"
        )
    total = float(problem.demands.amount.sum() + network.preload.max())
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.maximum(roads.power * np.log10(total * network.per_capacity), 0.0)
        bpr = rise + np.maximum(np.log10(roads.b * roads.free_flow_time), 0.0)
        terms = np.log10(roads.polynomials) + np.arange(roads.polynomials.shape[1]) * np.log10(max(total, 1))
        queue = 2 * np.log10(network.per_capacity) + np.log10(total)
    forms = [roads.form == BPR, roads.form == POLYNOMIAL, roads.form == MM1]
    if (huge := (np.select(forms, [bpr, terms.max(axis=1), queue]) > MOST_DIGITS) & network.usable).any():
        raise InputError(
            f"a demand of {total:g} could take over 1e{MOST_DIGITS} on {_describe_links(network, huge)};"
            " check the power, and that capacities and demands have one unit"
        )


def _describe_links(network: Network, flags: Flags) -> str:
    ids = dict.fromkeys(network.ids[at] for at in np.flatnonzero(flags))
    return f"{pluralize(int(flags.sum()), 'link')} ({some_of(ids, len(ids))})"
