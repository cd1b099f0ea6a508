"""The best single policy and the best single weight, found by trying all."""

from itertools import permutations, product

import numpy as np

from tests.support.routers import Routers


def scenarios(links, survive):
    return [(), *((cable,) for cable in dict.fromkeys(link.id for link in links) if survive)]


def best_policy(links, demands, survive):
    capacity, names = np.array([link.capacity for link in links]), sorted({link.source for link in links})
    options = [
        (pair, waypoints)
        for pair in demands
        for count in range(3)
        for waypoints in permutations([name for name in names if name not in pair], count)
    ]
    worst = np.zeros(len(options))
    for down in scenarios(links, survive):
        routers, use = Routers(links, down), {}
        today = np.array(routers.loads(demands))
        for source, target in permutations(names, 2):
            use[source, target] = np.array(routers.loads({(source, target): 1}))
        for at, (pair, waypoints) in enumerate(options):
            routers.policies = {pair: waypoints}
            moved = sum((use[leg] for leg in routers.legs(pair)), -use[pair])
            worst[at] = max(worst[at], ((today + demands[pair] * moved) / capacity).max())
    return worst.min()


def best_weight(links, demands, survive):
    """No weight beyond the longest path makes a difference."""
    today, trials = np.array([link.weight for link in links], float), []
    values = range(1, 3 * len({link.source for link in links}))
    for cable in dict.fromkeys(link.id for link in links):
        own = [at for at, link in enumerate(links) if link.id == cable]
        for weights in product(values, repeat=len(set(today[own]))):
            trials.append(today.copy())
            trials[-1][own] = weights
    up = ([link.id not in down for link in links] for down in scenarios(links, survive))
    return np.max([congestions(links, demands, np.where(each, trials, np.inf)) for each in up], axis=0).min()


def congestions(links, demands, weights):
    """The congestion under each row of weights, by Floyd and Warshall's distances."""
    number = {name: at for at, name in enumerate(sorted({link.source for link in links}))}
    tail, head = np.array([(number[link.source], number[link.target]) for link in links]).T
    nodes = np.eye(len(number))
    far = np.tile(np.where(nodes, 0.0, np.inf), (len(weights), 1, 1))
    for link, ends in enumerate(zip(head, tail, strict=True)):
        far[:, *ends] = np.minimum(far[:, *ends], weights[:, link])
    for node in range(len(nodes)):
        far = np.minimum(far, far[:, :, node, None] + far[:, None, node])
    hop = (far[:, :, head] + weights[:, None] == far[:, :, tail]) & np.isfinite(far[:, :, tail])
    share, moving, loads = hop / np.maximum((hop @ nodes[tail])[:, :, tail], 1), np.zeros(far.shape), 0.0
    for (source, target), amount in demands.items():
        moving[:, number[target], number[source]] = amount
    while moving.any():
        sent = moving[:, :, tail] * share
        loads, moving = loads + sent.sum(axis=1), sent @ nodes[head]
    return (loads / np.array([link.capacity for link in links])).max(axis=1)
