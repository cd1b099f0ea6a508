"""What a Python caller passes in and gets back."""

import io
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evenflow
from coordinator.objectives.checks import ecmp as independent
from evenflow._options import all_options
from evenflow._sessions import new_session
from flowmodel.graph.ecmp import ecmp_loads
from tests.support.instances import EXAMPLES, TOWNS, random_graph, towns

pytestmark = pytest.mark.quick

PAIRS = {("a", "b"): 12.0, ("c", "a"): 3.0}
SQUARE = [[0, 12, np.nan], [np.nan, 0, 0], [3, 0, 0]]
FORMS = {
    "dict": PAIRS,
    "series": pd.Series({**PAIRS, ("b", "c"): np.nan}),
    "table": pd.DataFrame(
        {"source": ["a", "c"], "target": ["b", "a"], "demand": [12, 3], "note": [np.nan, "x"]}
    ),
    "indexed table": pd.Series(PAIRS).rename_axis(["source", "target"]).to_frame("demand"),
    "square": pd.DataFrame(SQUARE, list("abc"), list("abc")).loc[list("cba"), list("bac")],
    "array": np.array(SQUARE),
}


def triangle():
    graph = nx.Graph()
    graph.add_edges_from(["ab", "bc", "ac"], capacity=10)
    return graph


def amounts(problem):
    model = problem._model
    return {model.pair(at): amount for at, amount in enumerate(model.demands.amount)}


@pytest.fixture(scope="module")
def result():
    return evenflow.solve(towns(), faults=[{"kind": "kill", "actor": 0}, {"kind": "wipe", "at": 0.01}])


@pytest.fixture(scope="module")
def run():
    with evenflow.Run(new_session(towns(), "congestion", {}, None), "<b>", "http://x/#token=secret") as run:
        run.wait(120)
        yield run


@pytest.mark.parametrize("form", FORMS)
def test_demands_come_in_any_form(form):
    links = pd.DataFrame({"source": list("aba"), "target": list("bcc"), "capacity": 10})
    assert amounts(evenflow.read(links, FORMS[form], undirected=True)) == PAIRS
    assert amounts(evenflow.Problem.from_networkx(triangle(), FORMS[form])) == PAIRS


@pytest.mark.parametrize(
    "opened",
    [pd.read_csv, lambda path: io.StringIO(path.read_text()), lambda path: io.BytesIO(path.read_bytes())],
)
def test_frames_and_open_files_are_read_as_their_files_are(opened):
    problem, expected = evenflow.read(*map(opened, TOWNS[:2]), undirected=True), towns()
    assert amounts(problem) == amounts(expected)
    assert problem._model.network.ids == expected._model.network.ids
    assert np.array_equal(problem._model.network.capacity, expected._model.network.capacity)


def test_nan_is_an_empty_cell():
    links = pd.DataFrame({"source": [1.0, 2.0], "target": [2, 3], "capacity": [10, np.nan]})
    with pytest.raises(evenflow.InputError, match=r"DataFrame.*capacity"):
        evenflow.read(links, {(1, 3): 1})
    assert list(evenflow.read(links, {(1, 3): 1}, capacity=4)._model.network.capacity) == [10, 4]
    with pytest.raises(evenflow.InputError, match=r"DataFrame.*demand"):
        evenflow.read(links, pd.DataFrame({"source": [1], "target": [3], "demand": ["much"]}), capacity=4)


def test_importing_and_solving_need_no_pandas():
    code = "import evenflow, sys; evenflow.solve(evenflow.read(sys.argv[1])).table('paths')"
    code += "; print('pandas' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code, EXAMPLES / "ring.json"], text=True) == "False\n"
    )


@pytest.mark.parametrize("name", ["links", "commodities", "paths", "metrics"])
def test_a_table_is_what_its_file_holds(result, name, tmp_path):
    result.save(tmp_path)
    written = pd.read_csv(tmp_path / f"{name}.csv", dtype={"links": str})
    pd.testing.assert_frame_equal(pd.DataFrame(result.table(name)), written, check_dtype=False)


def test_a_scenario_is_a_list_of_dicts_and_its_faults_a_table(result):
    faults = pd.DataFrame(result.table("faults"))
    assert list(faults["kind"]) == ["kill", "wipe"]
    assert (faults["recovery"] > 0).all()
    with pytest.raises(evenflow.InputError, match=r'faults\[1\]: kind "wype".*did you mean "wipe"'):
        evenflow.solve(towns(), faults=[{"kind": "kill"}, {"kind": "wype"}])


def test_changing_a_table_leaves_the_result_alone(result):
    result.table("links")["flow"][:] = 0
    assert result.table("links")["flow"].any()


def test_paths_spell_nodes_as_the_network_does(result):
    assert {(route.nodes[0], route.nodes[-1]) for route in result.paths(" harbour", "SUMMIT")} == {
        ("Harbour", "Summit")
    }


def test_verify_says_what_is_wrong(result):
    assert evenflow.verify(towns(), result) == evenflow.Verification(True, [], ["metrics.csv"])
    found = evenflow.verify(evenflow.read(*TOWNS[:2], undirected=True, scale=2), result)
    assert not found
    assert not found.valid
    assert found.problems[0].startswith("commodities.csv line 2: demand is")


@given(st.integers(0, 10**6), st.booleans())
def test_the_checkers_ecmp_agrees_with_the_solvers(seed, with_zeros):
    graph, demands = random_graph(seed, nodes=9, chords=14, commodities=30)
    for *_, link in graph.edges(data=True):
        link["weight"] -= with_zeros
    model = evenflow.Problem.from_networkx(graph, demands)._model
    assert independent.ecmp_loads(model) == pytest.approx(ecmp_loads(model))


def test_failures_give_rows_and_a_folder_that_verifies(tmp_path):
    study = evenflow.failures(evenflow.Problem.from_networkx(triangle(), {("a", "b"): 12}))
    assert [row["congestion"] for row in study.rows] == pytest.approx([1.2] * 3)
    study.save(tmp_path)
    assert len(pd.read_csv(tmp_path / "failures.csv")) == 3
    found = evenflow.verify(evenflow.Problem.from_networkx(triangle(), {("a", "b"): 12}), tmp_path)
    assert found == evenflow.Verification(True, [], ["metrics.csv", "failures.csv", "worst.csv", "cases.csv"])
    assert "3 failures" in repr(study)
    assert "a-b" in study._repr_html_()


@pytest.mark.parametrize(
    "gather", [list, np.array, iter, lambda matrices: dict(zip("01", matrices, strict=True))]
)
def test_replay_takes_matrices_in_memory(gather, tmp_path):
    problem = evenflow.Problem.from_networkx(triangle(), gravity=1, scale=2)
    study = evenflow.replay(problem, gather([np.array(SQUARE), np.array(SQUARE) / 2]), gap=1e-6)
    assert [row["matrix"] for row in study.rows] == ["0", "1"]
    assert [row["congestion"] for row in study.rows] == pytest.approx([1.2, 0.6], rel=1e-5)
    study.save(tmp_path)
    assert evenflow.verify(evenflow.Problem.from_networkx(triangle(), PAIRS), tmp_path)


def test_problems_and_results_can_be_pickled(result):
    for problem in (
        towns(),
        evenflow.Problem.from_networkx(triangle(), FORMS["table"], weights={("a", "b"): 2}),
    ):
        assert amounts(pickle.loads(pickle.dumps(problem))) == amounts(problem)
    copied = pickle.loads(pickle.dumps(result))
    assert copied.paths("Harbour", "Summit") == result.paths("Harbour", "Summit")
    assert evenflow.verify(pickle.loads(pickle.dumps(towns())), copied)


def test_objects_describe_themselves_and_keep_text_as_text(result, run):
    assert "6 commodities, demand" in repr(towns())
    assert "converged, congestion 62.5" in repr(result)
    assert "congestion 62.5" in repr(run)
    assert "&lt;b&gt;" in run._repr_html_()
    assert "secret" not in repr(run) + run._repr_html_()
    stranded = evenflow.Problem.from_networkx(nx.DiGraph([("<i>", "b"), ("b", "b")]), {("b", "<i>"): 1})
    assert "&lt;i&gt;" in evenflow.solve(stranded)._repr_html_()
    assert "self-loop" in stranded._repr_html_()


def test_the_types_that_functions_return_are_exported(result):
    assert isinstance(result.paths("Harbour", "Summit")[0], evenflow.Route)
    assert [getattr(evenflow, name).__name__ for name in evenflow.__all__ if name != "__version__"] == [
        name for name in evenflow.__all__ if name != "__version__"
    ]


@pytest.mark.parametrize("function", [evenflow.solve, evenflow.launch])
def test_help_describes_every_option(function):
    text = " ".join(function.__doc__.split())
    assert [name for name, option in all_options().items() if f" {name} {option.help}" not in text] == []


TAKING = {
    "epsilon": {"rule": "greedy"},
    "speed": {"rule": "greedy"},
    "delta": {"objective": "equilibrium"},
    "price_of_anarchy": {"objective": "equilibrium"},
    "capacities": {"objective": "delivery"},
    "ticks": {"objective": "delivery"},
    "log": {"objective": "admission"},
    **{name: {"objective": "fair"} for name in ("splits", "iterations", "unlimited")},
}
READING = ("scale", "gravity", "capacity", "latency", "toll_factor", "distance_factor")
LIMITS = ("gap", "k_paths", "tunnels", "max_hops")
WRONG = [
    object(),
    [[object()]],
    {"x": object()},
    pd.DataFrame({"x": [1, 2]}),
    np.zeros(2),
    triangle(),
    b"\xff",
    1j,
]


def calls(result, run):
    """Yield each public function with good arguments, and the names of all the arguments to spoil."""
    problem = {"problem": towns()}
    for name in ("problem", "objective", *all_options()):
        yield evenflow.solve, problem | TAKING.get(name, {}), [name]
    yield evenflow.launch, problem, ["problem", "name", "redis", "ray", "dashboard"]
    reading = ["network", "demands", *READING, "undirected", "nodes", "encoding", "all_paths"]
    yield evenflow.read, {"network": EXAMPLES / "ring.json"}, reading
    graph = {"graph": triangle(), "demands": PAIRS}
    yield evenflow.Problem.from_networkx, graph, ["graph", "demands", *READING, "weights"]
    yield evenflow.Problem.from_networkx, {"graph": triangle()}, ["requests"]
    yield evenflow.verify, problem | {"result": result}, ["problem", "result"]
    yield evenflow.failures, problem, ["problem", "of", "groups", *LIMITS]
    yield evenflow.replay, problem | {"matrices": TOWNS[1]}, ["problem", "matrices", "cold", *LIMITS]
    for function in (evenflow.load, result.save, evenflow.failures(towns()).save):
        yield function, {}, ["directory"]
    yield result.table, {}, ["name"]
    yield result.plot, {}, ["view"]
    yield result.paths, {"source": "Mill", "target": "Summit"}, ["source", "target"]
    yield run.wait, {}, ["timeout"]
    yield run.kill, {}, ["actor"]
    yield run.pause, {"actor": 0}, ["actor", "seconds"]
    yield run.set_capacity, {"link": "mill-bridge", "capacity": 1}, ["link", "capacity"]
    yield run.set_demand, {"source": "Mill", "target": "Summit", "amount": 1}, ["source", "target", "amount"]
    yield run.set_demands, {}, ["demands"]
    yield run.inflict, {}, ["kind"]
    for made in (evenflow.Problem, evenflow.Result):
        yield (lambda argument, made=made: made(argument)), {}, ["argument"]


@pytest.mark.parametrize("wrong", WRONG, ids=lambda value: type(value).__name__)
def test_a_wrong_type_anywhere_gets_an_error_with_a_remedy(wrong, result, run):
    unexplained = []
    for function, good, names in calls(result, run):
        for name in names:
            if name == "graph" and isinstance(wrong, nx.Graph):
                continue
            try:
                function(**good | {name: wrong})
                unexplained.append((function.__name__, name, "was accepted"))
            except evenflow.InputError as error:
                if "; " not in str(error) and "whole number" not in str(error) and "give " not in str(error):
                    unexplained.append((function.__name__, name, str(error)))
            except Exception as error:
                unexplained.append((function.__name__, name, repr(error)))
    assert unexplained == []


@pytest.mark.parametrize(
    ("problem", "remedy"),
    [
        (triangle(), r"Problem\.from_networkx\(graph"),
        ("links.csv", r"evenflow\.read\(network"),
        (None, "pass a Problem"),
    ],
)
def test_solve_says_how_to_make_a_problem(problem, remedy):
    with pytest.raises(TypeError, match=remedy):
        evenflow.solve(problem)


@pytest.mark.parametrize("hiding", ["agents.py", "coordinator.py", "flowmodel/__init__.py"])
def test_a_users_module_that_hides_a_package_is_named(hiding, tmp_path):
    (tmp_path / hiding).parent.mkdir(exist_ok=True)
    (tmp_path / hiding).write_text("raise SystemExit('this must not even run')")
    (tmp_path / "script.py").write_text("import evenflow")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert f"ImportError: {tmp_path / hiding.removesuffix('/__init__.py')} hides the package" in done.stderr
