"""Claim 2.2 in plain Python."""

from collections import defaultdict

from tests.support.checker import rows


def assert_fits(problem, paths):
    loads = defaultdict(float)
    for _, flow, links in rows(paths):
        assert flow >= 0
        for link in links:
            loads[link] += flow
    assert all(load <= problem.network.capacity[link] * (1 + 1e-9) for link, load in loads.items())


def assert_upward_fair(problem, paths, tolerance=1e-4, unlimited=False):
    """Every tunnel of a commodity short of its demand has a link that those no larger have filled."""
    assert_fits(problem, paths)
    demands, rate, users = problem.demands, defaultdict(float), defaultdict(list)
    for owner, flow, links in rows(paths):
        rate[owner] += flow
        for link in links:
            users[link].append((owner, flow))
    level = [rate[at] / weight for at, weight in enumerate(demands.column("weight", 1.0))]
    for owner, _, links in rows(problem.tunnels):
        assert unlimited or rate[owner] <= demands.amount[owner] * (1 + 1e-9)
        if demands.amount[owner] and (unlimited or rate[owner] < demands.amount[owner] * (1 - tolerance)):
            assert any(
                sum(flow for other, flow in users[link] if level[other] <= level[owner] * (1 + tolerance))
                >= problem.network.capacity[link] * (1 - tolerance)
                for link in links
            ), f"commodity {owner} is owed more on {links}"


def check_fair(result):
    assert result.status == "converged"
    outcome = result._outcome
    assert_upward_fair(outcome.problem, outcome.paths, unlimited=result.summary["settings"]["unlimited"])
