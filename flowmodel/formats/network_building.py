"""Turn a draft into a network: settle its directions, ids, capacities and weights."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, pluralize, quote, some_of
from flowmodel.formats import speeds
from flowmodel.formats.link_words import NO_CARS, admits
from flowmodel.formats.maintenance import under_maintenance
from flowmodel.formats.network_draft import BACKWARD, BOTH, FORWARD, Link, NetworkDraft, Side
from flowmodel.formats.options import ReadOptions
from flowmodel.formats.parsing.rates import rate_in
from flowmodel.formats.road_cells import roads_of
from flowmodel.formats.wide_zones import merge_centroids
from flowmodel.formats.zones import matrix_order, settle_zones
from flowmodel.model.network import Network, folded_name
from flowmodel.model.origin import Origin
from flowmodel.model.roads import Roads
from flowmodel.number_text import unit_text


class _Arc(NamedTuple):
    """One direction of the draft's link number `row`."""

    row: int
    id: str
    tail: int
    head: int
    side: Side


def apply_factors(network: Network, factors: Mapping[str, Any]) -> Network:
    """Return the network with the weights of toll and distance that a file sets."""
    return network if network.roads is None else replace(network, roads=network.roads._replace(**factors))


def build_network(draft: NetworkDraft, options: ReadOptions, uses: Sequence[str] = ()) -> Network:
    """`uses` are those of the vehicle classes. A link that admits one is open, though cars are barred."""
    if not draft.links:
        raise InputError(f"{draft.name}: the network has no links; check that it was saved in full")
    nodes, ways = tuple(draft.numbers), _ways(draft, options.undirected)
    links = [
        link._replace(tail=link.head, head=link.tail, forward=link.backward) if way == BACKWARD else link
        for link, way in zip(draft.links, ways, strict=True)
    ]
    arcs = []
    for row, (link, name, way) in enumerate(zip(links, _ids(nodes, links), ways, strict=True)):
        arcs.append(_Arc(row, name, link.tail, link.head, link.forward))
        if way == BOTH:
            arcs.append(_Arc(row, name, link.head, link.tail, link.backward))
    for_cars = tuple(arc.side.closed != NO_CARS for arc in arcs)
    for at, arc in enumerate(arcs):
        if not for_cars[at] and any(admits(arc.side.modes, each) for each in uses):
            arcs[at] = arc._replace(side=arc.side._replace(closed=""))
    capacity, weight = _capacities(draft, arcs, options.capacity), _weights(draft, arcs)
    _close_links(draft, arcs, capacity)
    _remark_on_names(draft, arcs)
    roads, zones = roads_of([arc.side.road for arc in arcs]), settle_zones(draft, options)
    roads = roads and _with_usual_speed(roads, draft, options.free_speed)
    rows, ids, tails, heads, _ = zip(*arcs, strict=True)
    plain = _ids(nodes, [link._replace(id="") for link in links])
    origin = Origin(
        notes=tuple(draft.notes),
        unit=draft.unit,
        declared_zones=draft.declared_zones,
        listing=draft.listing,
        rows=rows,
        fields=tuple(draft.fields),
        chosen=draft.chosen,
        plain_ids=tuple(plain[row] for row in rows),
        circuits=tuple(links[row].circuit for row in rows),
        zone_nodes=draft.zone_nodes,
        zones_settled=draft.barred is not None,
        areas=draft.areas,
        modes=tuple(arc.side.modes for arc in arcs),
        for_cars=for_cars,
        order=matrix_order(options),
        movements=draft.movements,
        turns=draft.turns,
        crs=draft.crs,
        name=draft.title,
        geometries=draft.geometries,
        sids=draft.sids,
        sid_depths=draft.sid_depths,
        modules=tuple(arc.side.modules for arc in arcs) if any(arc.side.modules for arc in arcs) else (),
        unbuilt=tuple(at for at, arc in enumerate(arcs) if _is_unbuilt(arc.side, options)),
    )
    position = None
    if draft.positions:
        position = np.array([draft.positions.get(node, (np.nan, np.nan)) for node in range(len(nodes))])
    tail, head = np.array(tails, np.int32), np.array(heads, np.int32)
    columns = {} if weight is None else {"weight": weight}
    if (preload := np.array([arc.side.preload for arc in arcs])).any():
        columns["preload"] = preload
    network = Network(nodes, ids, tail, head, capacity, columns, position, roads, zones, origin)
    network = under_maintenance(
        merge_centroids(network, draft.centroids), options.down or (), options.drain or ()
    )
    return apply_factors(network, {**draft.factors, "note": draft.time_note})


def _is_unbuilt(side: Side, options: ReadOptions) -> bool:
    stands_in = side.capacity is None and options.capacity is None and bool(side.modules)
    return (side.capacity == 0 or stands_in) and not (side.closed or side.road.impassable)


def _with_usual_speed(roads: Roads, draft: NetworkDraft, speed: float | None) -> Roads:
    untimed = np.isnan(roads.free_flow_time) & ~np.isnan(roads.length)
    if speed is None or not untimed.any():
        return roads
    times = speeds.minutes(roads.length, np.full(len(untimed), speed), draft.units)
    described = draft.time_note or f"{draft.name}: {speeds.describe(times[untimed], draft.units)}"
    draft.time_note = f"{described}; {pluralize(int(untimed.sum()), 'link')} with no speed got {speed:g}"
    return roads._replace(free_flow_time=np.where(untimed, times, roads.free_flow_time))


def _ways(draft: NetworkDraft, undirected: bool) -> list[int]:
    """Return which way each row runs. Rows that are already listed both ways are mirrored only on demand."""
    links = draft.links
    usual = FORWARD if draft.undirected is False else BOTH
    ways = [usual if link.way is None else link.way for link in links]
    if undirected:
        if overruled := sum(link.way in (FORWARD, BACKWARD) for link in links):
            draft.remark(f"--undirected overrules the direction of {pluralize(overruled, 'one-way link')}")
        ways = [BOTH] * len(links)
    two_way = [link for link, way in zip(links, ways, strict=True) if way == BOTH and link.tail != link.head]
    listed = Counter((link.tail, link.head) for link in two_way)
    twice = sum(min(count, listed[head, tail]) for (tail, head), count in listed.items())
    if 2 * twice > len(two_way) and not (undirected or draft.undirected or draft.paired):
        lone = [link.where for link in two_way if listed[link.tail, link.head] > listed[link.head, link.tail]]
        but = f"; there is no way back for {some_of(lone, len(lone), 3)}" * bool(lone)
        which = "nearly every" if lone else "every"
        draft.remark(f"{which} two-way link is already listed both ways, so each row is one direction{but}")
        return [FORWARD if way == BOTH else way for way in ways]
    if 2 * twice > len(two_way) or (twice and undirected):
        remedy = "drop --undirected" if undirected else "mark the links as directed"
        draft.remark(
            f"{pluralize(twice, 'link')} are already listed both ways and were mirrored again, which doubles"
            f" their capacity; {remedy} unless they are parallel links"
        )
    elif usual == BOTH and not undirected and any(link.way is None for link in links):
        draft.remark("each link runs both ways, with its full capacity each way")
    return ways


def _ids(nodes: tuple[str, ...], links: Sequence[Link]) -> list[str]:
    """Return the links' ids. A link with none is called source-target, with #2, #3 and so on if taken."""
    taken, tries, ids = {link.id for link in links}, Counter[str](), []
    for link in links:
        name, base = link.id, f"{nodes[link.tail]}-{nodes[link.head]}"
        while not name or (not link.id and name in taken):
            tries[base] += 1
            name = base if tries[base] == 1 else f"{base}#{tries[base]}"
        taken.add(name)
        ids.append(name)
    return ids


def _named(arcs: Iterable[_Arc]) -> tuple[str, str]:
    """Return the number of rows that the arcs come from, in words, and their first few ids."""
    ids = {arc.row: arc.id for arc in arcs}
    return pluralize(len(ids), "link"), some_of(ids.values(), len(ids))


def _capacities(draft: NetworkDraft, arcs: list[_Arc], option: float | str | None) -> Floats:
    sides = [arc.side for arc in arcs]
    found = np.array([0.0 if side.closed else side.capacity for side in sides], np.float64)
    stated = any(side.capacity is not None for side in sides)

    def in_unit(values: Any, unit: float | None) -> Any:
        if unit and draft.unit is None:
            draft.unit = unit
            if stated:
                draft.remark(f"capacities that have no unit were taken to be in {unit_text(unit)}")
        return values * unit / draft.unit if unit and draft.unit else values

    likely = np.array([side.likely for side in sides], np.float64)
    guessed = np.isnan(found) & ~np.isnan(likely)
    if option is None and guessed.any() and (stated or guessed.sum() == np.isnan(found).sum()):
        count = _named(arcs[at] for at in np.flatnonzero(guessed))[0]
        draft.remark(f"took {draft.stand_in} as the capacity of {count}; --capacity overrules that")
        found, stated = np.where(guessed, in_unit(likely, draft.stand_in_unit), found), True
    bare = [arcs[at] for at in np.flatnonzero(np.isnan(found))]
    if not bare:
        if option is not None:
            draft.remark("every link has a capacity, so --capacity changes nothing")
        return found
    if option is None and stated:
        count, names = _named(bare)
        where = draft.links[bare[0].row].where
        raise InputError(f"{where}: no capacity on {count} ({names}); fill it in, or pass --capacity")
    if option is None:
        draft.remark("no link has a capacity, so all get 1; set another with --capacity")
    default = in_unit(rate_in(option), 1.0) if isinstance(option, str) else option or 1.0
    return np.where(np.isnan(found), default, found)


def _weights(draft: NetworkDraft, arcs: list[_Arc]) -> Floats | None:
    """Return the weights, if every link that is in service has one."""
    bare = [arc for arc in arcs if arc.side.weight is None]
    lacking = [arc for arc in bare if not arc.side.closed]
    if lacking and len(bare) < len(arcs):
        draft.remark(f"no weight on {_named(lacking)[0]}, so shortest paths go by hops")
    if lacking or len(bare) == len(arcs):
        return None
    weights = np.array([arc.side.weight for arc in arcs], np.float64)
    return np.nan_to_num(weights, nan=np.nanmax(weights))


def _close_links(draft: NetworkDraft, arcs: list[_Arc], capacity: Floats) -> None:
    idle: dict[str, list[_Arc]] = {}
    for at, arc in enumerate(arcs):
        if arc.side.road.impassable and capacity[at] > 0:
            capacity[at], reason = 0.0, "with an infinite time"
        elif capacity[at] == 0:
            reason = f"marked as {arc.side.closed}" if arc.side.closed else "closed by a capacity of 0"
        elif arc.tail == arc.head:
            reason = "in a self-loop"
        else:
            continue
        idle.setdefault(reason, []).append(arc)
    for reason, some in idle.items():
        count, names = _named(some)
        draft.remark(f"{count} {reason} will carry nothing: {names}")


def _remark_on_names(draft: NetworkDraft, arcs: list[_Arc]) -> None:
    plain = {name: folded_name(name).rstrip(".,;:") for name in draft.numbers}
    spellings = Counter(plain.values())
    if alike := [quote(name) for name, spelt in plain.items() if spellings[spelt] > 1]:
        draft.remark(f"nodes spelt almost alike are kept apart: {some_of(alike, len(alike))}")
    pairs = Counter(
        name for name, _ in dict.fromkeys((arc.id, frozenset((arc.tail, arc.head))) for arc in arcs)
    )
    rows = Counter((link.id, link.tail, link.head) for link in draft.links if link.id and not link.circuit)
    if repeated := [quote(name) for (name, _, _), count in rows.items() if count > 1]:
        draft.remark(
            f"rows with the same id and ends were read as parallel links: {some_of(repeated, len(repeated))}"
        )
    if shared := [quote(name) for name, count in pairs.items() if count > 1]:
        draft.remark(
            f"unrelated links share ids, so a fault that names one hits them all:"
            f" {some_of(shared, len(shared))}; source-target names a link alone"
        )
