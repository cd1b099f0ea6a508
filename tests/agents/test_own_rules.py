"""A user's own rule: what it sees, what it achieves, and how its mistakes are reported."""

import functools
import runpy
import threading

import numpy as np
import pytest

import evenflow
from agents.own.view import View
from billboard.redis_board import RedisBoard
from coordinator.scenario import KINDS
from flowmodel.flows.lp import least_congestion
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES, towns
from tests.support.runs import on_threads
from tests.support.waiting import until

DRIFT, STAMPEDE = (f"{EXAMPLES / 'rules.py'}:{name}" for name in ("drift", "stampede"))
TOWNS = (EXAMPLES / "links.csv", EXAMPLES / "demands.csv", "--undirected")
FIELDS = {"link": {"link": "mill-bridge", "capacity": 0}, "demand": {"scale": 2}}


def nudge(view):
    worst = [(view.loads[p] / view.capacities[p]).max() for p in view.paths]
    flows = view.flows * 0.99
    flows[worst.index(min(worst))] += view.demand * 0.01
    return flows


def check_against_highs(result, gap=0.05):
    optimum = least_congestion(result._outcome.problem).value
    assert result.status == "converged"
    assert optimum * (1 - gap / 50) <= result.bound * (1 + 1e-9)
    assert (
        result.bound * (1 - 1e-9) <= optimum <= result.value * (1 + 1e-9) <= optimum * (1 + gap) * (1 + 1e-6)
    )
    assert evenflow.verify(towns(), result).problems == []


@pytest.mark.parametrize("actors", [1, "each"])
def test_the_example_that_should_converge_does(actors):
    result = evenflow.solve(towns(), rule=DRIFT, actors=actors)
    check_against_highs(result)
    assert (result.summary["rule"], result.summary["settings"]["k_paths"]) == (DRIFT, 4)


def test_a_function_is_a_rule():
    result = evenflow.solve(towns(), rule=nudge, gap=0.2, k_paths=3)
    check_against_highs(result, 0.2)
    assert result.summary["rule"] == "test_own_rules.py:nudge"


def test_the_example_that_should_oscillate_does():
    """Ten commodities choose between two equal links on the same stale loads."""
    rules, congestion = runpy.run_path(str(EXAMPLES / "rules.py")), {}
    for name in ("drift", "stampede"):
        flows, congestion[name] = np.array([1.0, 0.0]), []
        for _ in range(300):
            view = View(flows, [np.array([0]), np.array([1])], 10 * flows, np.full(2, 10.0), 1.0, (0,))
            congestion[name].append((flows := rules[name](view)).max())
    assert set(congestion["stampede"]) == {1.0}
    assert max(congestion["drift"][-50:]) < 0.501
    assert evenflow.solve(towns(), rule=STAMPEDE, time_limit=0.3).status != "converged"


def test_the_view_is_read_only_true_and_seeded():
    def seen_with(seed):
        seen = {}

        def watch(view):
            arrays = (view.flows, view.loads, view.capacities, *view.paths)
            assert not any(array.flags.writeable for array in arrays)
            assert view.flows.sum() == pytest.approx(view.demand)
            assert all(
                view.loads[path].min() >= flow - 1e-9
                for path, flow in zip(view.paths, view.flows, strict=True)
            )
            seen.setdefault(view.demand, []).append(view.random.random())
            return view.flows

        with on_threads(towns(), rule=watch, seed=seed, actors=2):
            until(lambda: len(seen) == 6 and min(map(len, list(seen.values()))) >= 3)
        return [draw for demand in sorted(seen) for draw in seen[demand][:3]]

    first = seen_with(1)
    assert len(set(first)) == 18
    assert seen_with(1) == first != seen_with(2)


def test_a_rule_that_never_moves_has_stalled():
    result = evenflow.solve(towns(), rule=lambda view: view.flows)
    assert result.status == "stalled"
    assert evenflow.verify(towns(), result).valid


@pytest.mark.parametrize("actors", [2, 6])
def test_it_heals_from_every_kind_of_fault(actors):
    with on_threads(towns(), rule=DRIFT, actors=actors) as run:
        for kind in KINDS:
            run.inflict(kind, **FIELDS.get(kind, {"seconds": 0.05} if "seconds" in KINDS[kind] else {}))
            check_against_highs(run.wait(120))


def test_a_rule_that_hangs_does_not_outlast_the_time_limit():
    released = threading.Event()
    try:
        result = evenflow.solve(towns(), rule=lambda view: released.wait() and view.flows, time_limit=0.2)
    finally:
        released.set()
    assert result.status == "time-limit"


@pytest.mark.parametrize(
    ("body", "told"),
    [
        (
            "x = 1\n    return x / 0",
            r'line 3: ZeroDivisionError "division by zero", for the commodity \w+ > ',
        ),
        ("import json\n    json.loads('')", "line 3: JSONDecodeError"),
        ("view.flows[0] = 1", "line 2: ValueError .*read-only"),
        ("raise SystemExit", "line 2: SystemExit"),
        ("x = 1\n    x += 1", 'line 3: the rule returned "None"'),
        (
            "if view.demand:\n        return [1, 2]\n    return 0",
            "line 3: the rule returned 2 flows.*return 4 flows",
        ),
        ("return view.flows * 2", "line 2: the rule returned flows that add up to"),
        ("return view.flows * float('nan')", "line 2: the rule returned a flow of nan"),
        ("return [2 * view.demand, -view.demand, 0, 0]", "line 2: the rule returned a flow of -"),
        ("return ['a'] * 4", "line 2: the rule returned"),
        ("return [[1], [2, 3]]", "line 2: the rule returned"),
        ("return (", "line 2: .*never closed"),
        ("pass\nimport no_such_module", "line 3: ModuleNotFoundError"),
        ("pass\ndef rule(a, b): pass", "line 3: the rule cannot be called with one argument"),
        ("pass\nrules = rule\ndel rule", 'has no function "rule"; did you mean "rules"'),
    ],
)
def test_a_mistake_is_told_with_its_file_and_line(body, told, tmp_path):
    (tmp_path / "mine.py").write_text(f"def rule(view):\n    {body}\n")
    with pytest.raises(evenflow.InputError, match=rf"mine\.py {told}"):
        evenflow.solve(towns(), rule=f"{tmp_path / 'mine.py'}:rule", actors=1)


def test_a_rule_that_cannot_be_used_is_refused():
    for objective, rule, told in (
        ("congestion", "missing.py:rule", "no such file"),
        ("congestion", "rules.py", "names no function"),
        ("fair", nudge, "takes no rule of your own"),
    ):
        with pytest.raises(evenflow.InputError, match=told):
            evenflow.solve(towns(), objective, rule=rule)


def test_the_command_solves_verifies_and_shows_no_traceback(tmp_path):
    assert cli_json("solve", *TOWNS, "--rule", DRIFT, "--out", tmp_path / "out")["status"] == "converged"
    cli("verify", *TOWNS, "--result", tmp_path / "out")
    (tmp_path / "helper.py").write_text("def half(flows):\n    return flows / 2\n")
    (tmp_path / "bad.py").write_text("import helper\ndef rule(view):\n    return helper.half(view.flows)\n")
    assert "bad.py line 3" in cli("solve", *TOWNS, "--rule", "bad.py:rule", cwd=tmp_path, code=2).stderr


def test_resuming_never_runs_a_file_that_only_the_checkpoint_names(tmp_path):
    with on_threads(towns(), rule=DRIFT, out=tmp_path) as run:
        run.wait(120)
    with (
        pytest.raises(evenflow.InputError, match="name it again"),
        on_threads(towns(), out=tmp_path, resume=True),
    ):
        pass


@pytest.mark.usefixtures("ray")
class TestOnRay:
    def test_a_closure_reaches_restarted_actors_and_never_the_board(self, server):
        drift, secret = runpy.run_path(str(EXAMPLES / "rules.py"))["drift"], "only-in-the-function"
        rule = functools.partial(lambda view, mark: drift(view) if mark == secret else None, mark=secret)
        with evenflow.launch(towns(), rule=rule, actors=2, redis=server.url) as run:
            run.kill(0)
            run.inflict("wipe")
            check_against_highs(run.wait(120))
            assert secret.encode() not in RedisBoard(server.url, run.name).get("job")

    def test_a_mistake_in_an_actor_names_its_line(self, tmp_path):
        (tmp_path / "mine.py").write_text("def rule(view):\n    return view.no_such_field\n")
        run = evenflow.launch(towns(), rule=f"{tmp_path / 'mine.py'}:rule", actors=1)
        with pytest.raises(evenflow.InputError, match=r"mine\.py line 2: AttributeError"), run:
            run.wait(120)

    def test_a_function_that_cannot_be_sent_is_refused(self):
        lock = threading.Lock()
        run = evenflow.launch(towns(), rule=lambda view: lock and view.flows, actors=1)
        with pytest.raises(evenflow.InputError, match="cannot be sent to Ray"), run:
            run.wait(120)
