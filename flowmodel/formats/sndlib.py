"""SNDlib's networks and demand matrices, in its native format and in XML."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from flowmodel.errors import InputError, pluralize, quote
from flowmodel.formats.demand_draft import DemandDraft
from flowmodel.formats.network_draft import NetworkDraft, Side
from flowmodel.formats.parsing.bulk import number_in
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.rates import unit_named, unit_ratio
from flowmodel.formats.parsing.text import Text
from flowmodel.formats.parsing.trees import Element
from flowmodel.model.demands import Demands
from flowmodel.model.fields import IGNORED, UNUSED, USED, Field
from flowmodel.model.network import Network
from flowmodel.model.paths import Paths, paths_from
from flowmodel.quantities import quantity, whole

OPENING = "?SNDlib"

_NAME = r"([^\s()]+)"
_ENDS = rf"{_NAME} \( {_NAME} {_NAME} \)"
_ROWS = {
    "NODES": (re.compile(rf"{_NAME}(?: \((?: {_NAME} {_NAME})? \))?(?: \( \))*"), "id ( x y )"),
    "LINKS": (
        re.compile(rf"{_ENDS} {_NAME}((?: [^\s()]+){{3}}) \(((?: [^\s()]+ [^\s()]+)*) \)"),
        "id ( source target ) capacity cost cost cost ( capacity cost ... )",
    ),
    "DEMANDS": (re.compile(rf"{_ENDS} {_NAME} {_NAME} {_NAME}"), "id ( source target ) unit demand hops"),
}
_COSTS = ("routingCost", "setupCost", "preInstalledModule cost", "additionalModules addModule cost")
_ABOUT = ("granularity", "time", "origin")


class _Link(NamedTuple):
    where: str
    id: str
    ends: tuple[str, str]
    installed: str
    modules: list[str]
    costs: list[str]
    """Its fixed costs, and then those of its modules."""


class _Demand(NamedTuple):
    where: str
    id: str
    ends: tuple[str, str]
    unit: str
    amount: str
    hops: str
    paths: list[tuple[str, list[str]]]


class Instance(NamedTuple):
    nodes: list[tuple[str, str, tuple[object, object]]]
    links: list[_Link]
    demands: list[_Demand]
    meta: dict[str, str]


def native(text: Text) -> Instance:
    found, section, opened, listed = Instance([], [], [], {}), "", "", list[tuple[str, str]]()
    first, *lines = text.content.split("\n") if text.content[0] == "?" else ["", *text.content.split("\n")]
    if kind := re.search(r"type: *(?!network)(\w+)", first):
        raise InputError(f"{text.at(1)}: this is a {kind[1]} file; name the network file instead")
    for number, line in enumerate(lines, 1 + bool(first)):
        words = line.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split()
        where, row = text.at(number), " ".join(words)
        if not row or row[0] == "?":
            continue
        if not section:
            if words[1:] not in (["("], ["(", ")"]) or words[0] not in (*_ROWS, "META", "ADMISSIBLE_PATHS"):
                raise InputError(f'{where}: {quote(row)} begins no section; write one such as "LINKS ("')
            section, opened = "" if words[-1] == ")" else words[0], where
        elif section == "ADMISSIBLE_PATHS":
            listed += [(where, word) for word in words]
        elif row == ")":
            section = ""
        elif section == "META":
            key, _, value = row.partition("=")
            found.meta[key.strip()] = value.strip()
        else:
            _add_row(found, section, row, where)
    if section == "ADMISSIBLE_PATHS":
        _add_paths(found, listed, opened)
    elif section:
        raise InputError(f"{opened}: {section} is never closed; check that the file was saved in full")
    return found


def _add_row(found: Instance, section: str, row: str, where: str) -> None:
    pattern, form = _ROWS[section]
    if (cells := pattern.fullmatch(row)) is None:
        raise InputError(f'{where}: {quote(row)} is not a row of {section}; write "{form}"')
    if section == "NODES":
        found.nodes.append((where, cells[1], (cells[2], cells[3])))
    elif section == "LINKS":
        modules = cells[6].split()
        costs = [*cells[5].split(), *modules[1::2]]
        found.links.append(_Link(where, cells[1], (cells[2], cells[3]), cells[4], modules[::2], costs))
    else:
        found.demands.append(_Demand(where, cells[1], (cells[2], cells[3]), cells[4], cells[5], cells[6], []))


def _add_paths(found: Instance, words: list[tuple[str, str]], opened: str) -> None:
    """Parse the ADMISSIBLE_PATHS section, which ends the file, and add the paths to their demands.

    After its opening bracket, the section reads: demand ( path ( link ... ) ... ) ... )
    """
    by_id, depth, name = {demand.id: demand for demand in found.demands}, 1, ""
    paths: list[tuple[str, list[str]]] = []
    for where, word in words:
        depth += (word == "(") - (word == ")")
        if not 0 <= depth <= 3 or (depth == 0 and word != ")"):
            raise InputError(f"{where}: {quote(word)} is out of place; check the brackets")
        if word == "(" and depth == 2:
            if name not in by_id:
                raise InputError(f"{where}: there is no demand {quote(name)}; add it, or drop its paths")
            paths = by_id[name].paths
        elif word == "(" and depth == 3:
            paths.append((where, []))
        elif word != ")" and depth == 3:
            paths[-1][1].append(word)
        name = word
    if depth:
        raise InputError(f"{opened}: ADMISSIBLE_PATHS is never closed; check that the file was saved in full")


def from_xml(root: Element) -> Instance:
    if root.tag != "network":
        raise InputError(
            f"{root.where}: {quote(root.tag)} begins neither SNDlib nor GraphML; convert the file"
        )
    if not any(child.tag in ("networkStructure", "demands") for child in root.children):
        raise InputError(
            f"{root.where}: there is no networkStructure, so this is not SNDlib's XML; convert it"
        )
    return Instance(
        [
            (node.where, node.needed("id"), (node.value("coordinates", "x"), node.value("coordinates", "y")))
            for node in root.under("networkStructure", "nodes", "node")
        ],
        [
            _Link(
                link.where,
                link.needed("id"),
                (link.needed("source"), link.needed("target")),
                link.value("preInstalledModule", "capacity") or "0",
                [module.text for module in link.under("additionalModules", "addModule", "capacity")],
                [cost.text for path in _COSTS for cost in link.under(*path.split())],
            )
            for link in root.under("networkStructure", "links", "link")
        ],
        [
            _Demand(
                demand.where,
                demand.attributes.get("id", ""),
                (demand.needed("source"), demand.needed("target")),
                demand.value("routingUnit") or "1",
                demand.needed("demandValue"),
                demand.value("maxPathLength") or "UNLIMITED",
                [
                    (path.where, [link.text.strip() for link in path.under("linkId")])
                    for path in demand.under("admissiblePaths", "admissiblePath")
                ],
            )
            for demand in root.under("demands", "demand")
        ],
        {item.tag: item.text.strip() for meta in root.under("meta") for item in meta.children},
    )


def network_of(name: str, instance: Instance, chosen: Chosen) -> NetworkDraft:
    if not instance.links and instance.nodes:
        raise InputError(f"{name} has no links, so it is a demand matrix; name the network first")
    listed = Counter(link.ends for link in instance.links)
    both_ways = all(listed[target, source] for source, target in list(listed))
    draft = NetworkDraft(name, chosen, undirected=not both_ways)
    draft.unit, draft.fields = _unit(name, instance)
    draft.stand_in = "its largest module"
    if both_ways:
        draft.remark("every link is listed in both directions, so links are directed")
    for where, node, place in instance.nodes:
        draft.add_node(node, where, place)
    for link in instance.links:
        tail, head = (draft.node(end, link.where) for end in link.ends)
        installed = quantity(link.installed, "capacity", link.where) or None
        sizes = [quantity(size, "module capacity", link.where) for size in link.modules]
        costs = [number_in(cost) or 0.0 for cost in link.costs[len(link.costs) - len(sizes) :]]
        side = Side(
            installed, likely=max(sizes, default=None), modules=tuple(zip(sizes, costs, strict=False))
        )
        draft.add_link(tail, head, link.where, link.id, side)
    if any(number_in(cost) for link in instance.links for cost in link.costs):
        draft.leave_unused("costs", "of links and modules; evenflow upgrade reads those of modules")
    draft.demands = _demands(name, instance, draft.node, 1.0)
    return draft


def _unit(name: str, instance: Instance) -> tuple[float | None, list[Field]]:
    """Return the unit in the file's META section, and what became of that section's fields."""
    unit = unit_named(instance.meta.get("unit", ""))
    roles = {**dict.fromkeys(_ABOUT, IGNORED), "unit": USED if unit else UNUSED}
    fields = [
        Field(name, key, key * (role == USED), role, f"{quote(value)}, in META" * (role == UNUSED))
        for key, value in instance.meta.items()
        if value and (role := roles.get(key, UNUSED))
    ]
    return unit, fields


def demands_of(name: str, instance: Instance, network: Network) -> DemandDraft:
    """Return the demands of a file other than the network's, in the network's unit."""
    (unit, fields), notes = _unit(name, instance), list[str]()
    draft = _demands(name, instance, network.node, unit_ratio(unit, network.origin.unit, notes))
    draft.notes, draft.fields = notes + draft.notes, fields
    return draft


def _demands(name: str, instance: Instance, node: Callable[[str, str], int], ratio: float) -> DemandDraft:
    """Return the instance's demands. A repeated pair takes its tightest hop limit, and all of its paths."""
    draft, rows = DemandDraft(name), []
    for demand in instance.demands:
        where, (source, target) = demand.where, (node(end, demand.where) for end in demand.ends)
        amount = quantity(demand.amount, "demand", where) * quantity(demand.unit, "routing unit", where)
        rows.append((source, target, quantity(amount * ratio, "demand", where)))
        if demand.hops.upper() != "UNLIMITED":
            hops = whole(demand.hops, f"{where}: the hop limit")
            draft.hop_limits[source, target] = min(hops, draft.hop_limits.get((source, target), hops))
        draft.admissible += [(source, target, links, place) for place, links in demand.paths]
    draft.add_rows(rows)
    if not instance.demands:
        draft.notes.append(f"{name} lists no demand")
    return draft


def admissible_paths(
    draft: DemandDraft, network: Network, demands: Demands, notes: list[str]
) -> Paths | None:
    if not draft.admissible:
        return None
    pairs = demands.pairs()
    commodities = {pair: number for number, pair in enumerate(pairs)}
    leaving = {key: link for link, key in enumerate(zip(network.ids, network.tail.tolist(), strict=True))}
    found: dict[tuple[int, tuple[int, ...]], None] = {}
    for source, target, ids, where in draft.admissible:
        route = _follow_links(network, leaving, source, target, ids) or _follow_links(
            network, leaving, source, target, ids[::-1]
        )
        if not route:
            raise InputError(
                f"{where}: links {quote(' '.join(ids))} are no loop-free path from"
                f" {quote(network.nodes[source])} to {quote(network.nodes[target])}; correct them"
            )
        if (source, target) in commodities:
            found[commodities[source, target], route] = None
    if bare := len(demands) - len({commodity for commodity, _ in found}):
        notes.append(f"{draft.name}: ignored the admissible paths: {bare:,} of the demands have none")
        return None
    notes.append(
        f"{draft.name}: kept to its {pluralize(len(found), 'admissible path')}; --all-paths lifts that"
    )
    return paths_from((commodity, 0.0, route) for commodity, route in found).by_commodity()


def _follow_links(
    network: Network, leaving: dict[tuple[str, int], int], source: int, target: int, ids: list[str]
) -> tuple[int, ...]:
    nodes, links = [source], []
    for link_id in ids:
        if (link_id, nodes[-1]) not in leaving:
            return ()
        links.append(leaving[link_id, nodes[-1]])
        nodes.append(int(network.head[links[-1]]))
    return tuple(links) if nodes[-1] == target and len(set(nodes)) == len(nodes) else ()
