"""Read a table of IGP weights, which replace the network's."""

from dataclasses import replace

import numpy as np

from flowmodel.arrays import Floats
from flowmodel.errors import InputError, error_at, pluralize, quote, some_of
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import Text
from flowmodel.model.cables import cables_of, name_cable
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.model.problem import Problem
from flowmodel.quantities import quantity, whole

NAMING = ("link", "id", "source", "target")


def with_weights(problem: Problem, weights: Floats) -> Problem:
    network = problem.network
    return replace(problem, network=replace(network, columns={**network.columns, "weight": weights}))


def read_weights(text: Text, problem: Problem) -> Problem:
    network, given = problem.network, np.full(len(problem.network.ids), np.nan)
    table = Table(parse_grid(text, ("weight",)), ("weight",), NAMING)
    for where, (weight, *naming) in table:
        try:
            links, value = links_meant(network, *naming), quantity(weight, "weight")
        except InputError as error:
            raise error_at(where, error) from None
        if (np.nan_to_num(given[links], nan=value) != value).any():
            raise InputError(f"{where}: weight {quote(weight)} differs from this link's first; keep one")
        given[links] = value
    listed = ~np.isnan(given)
    notes = [*text.notes, *table.notes, *unused_warnings(table.fields())]
    if network.weight is None and not listed.all():
        notes.append(f"{text.name}: the network has no weights, so each link that is not listed has 1")
    if halves := [each for each in cables_of(network) if 0 < listed[each].sum() < len(each)]:
        names = some_of((name_cable(network, each) for each in halves), len(halves))
        notes.append(
            f"{text.name}: only one direction of {pluralize(len(halves), 'cable')} is listed: {names}"
        )
    return with_weights(problem, np.where(listed, given, network.metric)).with_notes(*notes)


def links_meant(network: Network, link: str, link_id: str, source: str, target: str) -> list[int]:
    """Return the links that fit all that a row says."""
    if not (link or link_id or (source and target)):
        raise InputError("the row names no link; write its number as link, its id, or its source and target")
    fits = np.ones(len(network.ids), np.bool_)
    if link and not link.isdigit():
        link, link_id = "", link
    if link:
        fits &= np.arange(len(fits)) == whole(link, "link", 0, len(fits) - 1)
    if link_id:
        fits &= np.isin(np.arange(len(fits)), network.links_called(link_id))
    for name, ends in ((source, network.tail), (target, network.head)):
        fits &= ends == network.node(name) if name else True
    if not fits.any():
        said = quote(", ".join(filter(None, (link, link_id, source, target))))
        raise InputError(f"no link fits {said}; see the links.csv of a result, and correct the row")
    found: list[int] = np.flatnonzero(fits).tolist()
    return found
