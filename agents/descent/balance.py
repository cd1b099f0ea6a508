"""Shifting flow among the paths that members already have, without searching."""

from typing import NamedTuple

import numpy as np

from agents.descent.shift import shift_flow
from flowmodel.arrays import Floats, Ints, Longs
from flowmodel.compiled import inner, kernel, wide
from flowmodel.pricing import Market
from flowmodel.routing import Routing, grown


class Choices(NamedTuple):
    """The members that have several paths, each path cut down to the links that not all of them share.

    Choice `c` is between options `first_option[c]:first_option[c + 1]`. Option `o` stands for the routing's
    path `path[o]` and crosses `links[start[o]:start[o + 1]]`.
    """

    first_option: Longs
    path: Ints
    start: Longs
    links: Ints


@kernel
def choices_in(routing: Routing, nodes: int, link_count: int) -> Choices:
    choices = Choices(
        np.zeros(len(routing.first_path), np.int64),
        np.empty(len(routing.tip), np.int32),
        np.zeros(len(routing.tip) + 1, np.int64),
        np.empty(4096, np.int32),
    )
    uses, count = np.zeros(link_count, np.int32), wide(0)
    for member in range(len(routing.first_path) - 1):
        first, end = wide(routing.first_path[member]), wide(routing.first_path[member + 1])
        if end - first > 1:
            size = choices.start[choices.first_option[count]]
            links = grown(choices.links, size + (end - first) * nodes)
            choices = Choices(choices.first_option, choices.path, choices.start, links)
            _add_choice(choices, count, routing, first, end, uses)
            count += 1
    return Choices(choices.first_option[: count + 1], choices.path, choices.start, choices.links)


@inner
def _add_choice(choices: Choices, choice: int, routing: Routing, first: int, end: int, uses: Ints) -> None:
    """Write paths `first:end` as a choice. `uses` holds a zero for each link, before and after."""
    fork = routing.tip[first]
    for path in range(first + 1, end):
        stem = routing.tip[path]
        while stem != fork:
            if stem > fork:
                stem = routing.parent[stem]
            else:
                fork = routing.parent[fork]
    option = choices.first_option[choice]
    begin = size = choices.start[option]
    for path in range(first, end):
        stem = routing.tip[path]
        while stem != fork:
            choices.links[size] = routing.link[stem]
            uses[routing.link[stem]] += 1
            stem, size = routing.parent[stem], size + 1
        choices.path[option], choices.start[option + 1] = path, size
        option += 1
    choices.first_option[choice + 1] = option
    size = begin
    for option in range(choices.first_option[choice], choices.first_option[choice + 1]):
        for at in range(begin, choices.start[option + 1]):
            link = choices.links[at]
            if uses[link] < end - first:
                choices.links[size], uses[link] = link, 0
                size += 1
            elif option + 1 == choices.first_option[choice + 1]:
                uses[link] = 0
        begin, choices.start[option + 1] = choices.start[option + 1], size


@inner
def _equalize(choices: Choices, choice: int, flow: Floats, market: Market, marks: Ints) -> None:
    """Shift flow from each dearer option of one choice to its cheapest."""
    first, end = choices.first_option[choice], choices.first_option[choice + 1]
    cheapest, least = first, np.inf
    for option in range(first, end):
        cost = 0.0
        for at in range(choices.start[option], choices.start[option + 1]):
            cost += market.price[np.uint32(choices.links[at])]
        if cost < least:
            cheapest, least = option, cost
    cheap = choices.links[choices.start[cheapest] : choices.start[cheapest + 1]]
    for option in range(first, end):
        available = flow[choices.path[option]]
        if option != cheapest and available > 0:
            dear = choices.links[choices.start[option] : choices.start[option + 1]]
            moved = shift_flow(dear, cheap, available, market, marks)
            flow[choices.path[option]] -= moved
            flow[choices.path[cheapest]] += moved


@kernel
def balance(choices: Choices, flow: Floats, market: Market, passes: int) -> None:
    marks = np.zeros(len(market.load), np.int32)
    for _ in range(passes):
        for choice in range(len(choices.first_option) - 1):
            _equalize(choices, choice, flow, market, marks)
