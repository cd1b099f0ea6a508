"""Fill in a problem's travel times, for the objectives that need them."""

from dataclasses import replace
from typing import Any

import numpy as np

from flowmodel.arrays import Flags, Floats
from flowmodel.errors import InputError, flag, pluralize, some_of
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.model.roads import (
    AKCELIK,
    BPR,
    BPR2,
    CONICAL,
    FORMS,
    MM1,
    POLYNOMIAL,
    TIME_OPTIONS,
    UNSTATED,
    Roads,
    silent_roads,
)

USUAL = {
    "BPR": ((BPR, BPR2), {"b": 0.15, "power": 4.0}),
    "conical": ((CONICAL,), {"b": 4.0}),
    "Akcelik": ((AKCELIK,), {"b": 0.25, "tau": 0.8}),
}
"""The parameters that each kind of function gets where the file has none."""
MOST_DIGITS = 200


def complete_travel_times(problem: Problem) -> Problem:
    """Return the problem with every value of its `roads` filled in, and a note for each assumption."""
    network, notes = problem.network, list(problem.reading.notes)
    given: dict[str, Any] = {name: problem.reading.options.get(name) for name in TIME_OPTIONS}
    roads = network.roads or silent_roads(len(network.ids))
    if roads.flaw:
        raise InputError(roads.flaw)
    notes += filter(None, [roads.note])
    roads = _fill_defaults(network, _choose_forms(roads, given["latency"] or "bpr", notes), notes)
    vehicles = list(problem.vehicles)
    for column, name in (("toll", "toll_factor"), ("length", "distance_factor")):
        values = np.nan_to_num(getattr(roads, column))
        factor = float(getattr(roads, name) if given[name] is None else given[name])
        own = [getattr(each, name) for each in vehicles]
        if factor and not values.any():
            notes.append(f"no link has a {column}, so {flag(name)} changes nothing")
        elif any(own) and not values.any():
            notes.append(f"no link has a {column}, so the classes' {column} costs change nothing")
        elif factor and given[name] is None:
            notes.append(f"a unit of {column} costs {factor:g}, as the file says; {flag(name)} overrules it")
        elif column == "toll" and given[name] is None and values.any() and (None in own or not own):
            tolled, free = pluralize(int(np.count_nonzero(values)), "link"), own.count(None)
            whom = f" for {pluralize(free, 'class')}" * (free < len(own))
            notes.append(f"the tolls on {tolled} cost nothing{whom}; give them a weight with {flag(name)}")
        weighed: dict[str, Any] = {name: factor}
        vehicles = [each._replace(**weighed) if getattr(each, name) is None else each for each in vehicles]
        weighed[column] = values
        roads = roads._replace(**weighed)
    network = replace(network, roads=roads)
    timed_problem = replace(
        problem,
        network=network,
        reading=problem.reading._replace(notes=tuple(notes)),
        free_flow_cost=free_flow_cost(network),
        vehicles=tuple(vehicles),
    )
    for own_problem, _ in timed_problem.per_class() if vehicles else ():
        free_flow_cost(own_problem.network)
    check_range(timed_problem)
    return timed_problem


def free_flow_cost(network: Network) -> Floats:
    """Return each usable link's cost at no flow, and refuse one that a negative toll takes below 0."""
    roads = network.roads
    assert roads is not None
    with np.errstate(invalid="ignore"):
        cost = np.where(
            network.usable,
            empty_times(roads) + network.per_capacity * (roads.form == MM1) + roads.surcharge,
            0.0,
        )
    if (cost < 0).any():
        raise InputError(
            f"the toll makes the whole cost negative on {_describe_links(network, cost < 0)}, where a longer"
            " trip would cost less; raise the toll, or lower --toll-factor"
        )
    return cost


def empty_times(roads: Roads) -> Floats:
    """Return each link's time at no flow, without an M/M/1 link's queue, or 0 if it is impassable."""
    time = np.where(np.isinf(roads.free_flow_time), 0.0, roads.free_flow_time)
    factors = [1 + roads.b * (roads.power == 0), 2 + np.hypot(roads.b, roads.power) - roads.b - roads.power]
    time = time * np.select([np.isin(roads.form, (BPR, BPR2)), roads.form == CONICAL], factors, 1.0)
    return np.where(roads.form == POLYNOMIAL, roads.polynomials[:, 0], time)


def _choose_forms(roads: Roads, latency: str, notes: list[str]) -> Roads:
    """Give the usual form to links that name none. BPR's parameters are of no use to a conical function."""
    unstated, usual = roads.form == UNSTATED, FORMS.index(latency)
    roads = roads._replace(form=np.where(unstated, usual, roads.form).astype(np.int32))
    if usual != CONICAL or not (foreign := unstated & (roads.b <= 1)).any():
        return roads
    notes.append(
        f"left out the b and power of {pluralize(int(foreign.sum()), 'link')}, as a conical b is over 1"
    )
    return roads._replace(b=np.where(foreign, np.nan, roads.b), power=np.where(foreign, np.nan, roads.power))


def _fill_defaults(network: Network, roads: Roads, notes: list[str]) -> Roads:
    needs_time, time = ~np.isin(roads.form, (POLYNOMIAL, MM1)), roads.free_flow_time
    timed = needs_time & network.usable
    bare = timed & np.isnan(time)
    if bare.any() and not bare[timed].all():
        links = _describe_links(network, bare)
        raise InputError(
            f"no free_flow_time on {links}; fill it in, give each a length and a speed, or pass --free-speed"
        )
    if bare.any():
        stand_in = "1" if network.weight is None else "its weight"
        notes.append(f"no link has a free_flow_time, so each takes {stand_in}")
    columns: dict[str, Any] = {name: getattr(roads, name) for name in ("b", "power", "tau")}
    for title, (forms, usual_values) in USUAL.items():
        for name, usual in usual_values.items():
            lacking = np.isin(roads.form, forms) & np.isnan(columns[name])
            if count := int((lacking & network.usable).sum()):
                notes.append(f"gave the usual {title} {name}, {usual:g}, to {pluralize(count, 'link')}")
            columns[name] = np.where(lacking, usual, columns[name])
    conical = (roads.form == CONICAL) & (columns["b"] > 1)
    starting = np.divide(2 * columns["b"] - 1, 2 * columns["b"] - 2, out=np.zeros(len(time)), where=conical)
    columns["power"] = np.where(conical & np.isnan(columns["power"]), starting, columns["power"])
    columns = {name: np.nan_to_num(column) for name, column in columns.items()}
    roads = roads._replace(
        free_flow_time=np.where(np.isnan(time), network.metric * needs_time, time), **columns
    )
    for broken, flaw, remedy in (
        (
            (roads.form == CONICAL) & ~conical,
            "a conical function has a b (alpha) of 1 or less",
            "write one such as 4",
        ),
        (
            conical & (empty_times(roads) < 0),
            "a conical function starts below 0",
            "leave its power (beta) empty",
        ),
        ((roads.form == AKCELIK) & np.isnan(roads.length), "an Akcelik function has no length", "fill it in"),
    ):
        if (broken & network.usable).any():
            raise InputError(f"{flaw} on {_describe_links(network, broken & network.usable)}; {remedy}")
    return roads


def check_range(problem: Problem) -> None:
    """Refuse times that would overflow if all traffic took one link, and links that can never open."""
    network, roads = problem.network, problem.network.roads
    if roads is None:
        return
    if (shut := np.isinf(roads.free_flow_time) & (network.capacity > 0)).any():
        raise InputError(
            f"the file gives no finite time to {_describe_links(network, shut)}; leave it closed"
        )
    total = float(problem.demand_loads.sum() + network.preload.max())
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.maximum(
            roads.power * (1 + (roads.form == BPR2)) * np.log10(total * network.per_capacity), 0.0
        )
        bpr = rise + np.maximum(np.log10(roads.b * roads.free_flow_time), 0.0)
        terms = np.log10(roads.polynomials) + np.arange(roads.polynomials.shape[1]) * np.log10(max(total, 1))
        queue = 2 * np.log10(network.per_capacity) + np.log10(total)
        straight = 2 * np.log10(
            total * network.per_capacity * (1 + roads.b + roads.tau * network.per_capacity)
        )
    forms = [np.isin(roads.form, (BPR, BPR2)), roads.form == POLYNOMIAL, roads.form == MM1]
    if (
        huge := (np.select(forms, [bpr, terms.max(axis=1), queue], straight) > MOST_DIGITS) & network.usable
    ).any():
        raise InputError(
            f"a demand of {total:g} could take over 1e{MOST_DIGITS} on {_describe_links(network, huge)};"
            " check the power, and that capacities and demands have one unit"
        )


def _describe_links(network: Network, flags: Flags) -> str:
    ids = dict.fromkeys(network.ids[at] for at in np.flatnonzero(flags))
    return f"{pluralize(int(flags.sum()), 'link')} ({some_of(ids, len(ids))})"
