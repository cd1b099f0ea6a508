"""What every rule of every objective must do, and that a new objective needs only its own folder."""

import ast
import gc
import io
import json
import pickle
import weakref

import pytest

import evenflow
from coordinator.objectives import OBJECTIVES
from coordinator.objectives.reporting import report_of
from evenflow._options import Options, all_options
from evenflow._sessions import new_session
from evenflow.cli.closing import summary_text
from tests.support.instances import ROOT
from tests.support.waiting import until
from tests.toy import FEES

pytestmark = pytest.mark.quick

LINKS = "source,target,capacity,fee\na,b,10,5\na,c,10,1\nc,b,10,\nb,d,20,2\nc,d,10,9\n"
DEMANDS = "source,target,demand,class,axles\na,b,4,car,2\na,b,3,truck,5\nc,d,2,,\n"
RULES = [(objective.name, rule) for objective in (*OBJECTIVES.values(), FEES) for rule in objective.rules]
OPTIONS = {"greedy": {"speed": 100}}
"""The published speed of `greedy` would take minutes."""


def problem():
    return evenflow.read(io.StringIO(LINKS), io.StringIO(DEMANDS), undirected=True)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, FEES.name, FEES)


@pytest.mark.usefixtures("toy")
@pytest.mark.parametrize(("objective", "rule"), RULES)
class TestEveryRule:
    def test_it_solves_saves_loads_verifies_and_reports(self, objective, rule, tmp_path):
        result = evenflow.solve(problem(), objective, rule=rule, **OPTIONS.get(rule, {}))
        assert result.status == "converged"
        result.save(tmp_path / "first")
        loaded = pickle.loads(pickle.dumps(evenflow.load(tmp_path / "first")))
        loaded.save(tmp_path / "again")
        assert read_all(tmp_path / "again") == read_all(tmp_path / "first")
        assert set(OBJECTIVES[objective].extras.files) <= read_all(tmp_path / "first").keys()
        for checked in (result, loaded, tmp_path / "first"):
            assert evenflow.verify(problem(), checked).problems == []
        headline = report_of(objective).key_figures(result.summary)[0]
        for text in (
            summary_text(loaded._outcome),
            loaded._repr_html_(),
            (tmp_path / "first" / "report.html").read_text(),
        ):
            assert headline.name in text
            assert headline.figure in text

    def test_verify_refuses_any_altered_figure_or_says_that_it_did_not_check_it(
        self, objective, rule, tmp_path
    ):
        evenflow.solve(problem(), objective, rule=rule, **OPTIONS.get(rule, {})).save(tmp_path)
        summary, passed = json.loads((tmp_path / "summary.json").read_text()), []
        figures = {key: value for key, value in summary.items() if type(value) in (int, float)}
        for key in figures.keys() - {"format", "actors"}:
            for altered in (2 * figures[key] + 1, -1):
                (tmp_path / "summary.json").write_text(json.dumps(summary | {key: altered}))
                if found := evenflow.verify(problem(), tmp_path):
                    passed.append((key, key in found.unchecked, altered > 0))
        assert passed == ([("iterations", True, True)] if "iterations" in summary else [])

    def test_an_ended_run_frees_its_job_without_the_garbage_collector(self, objective, rule):
        options = {"rule": rule, "faults": [{"kind": "wipe"}], **OPTIONS.get(rule, {})}
        evenflow.solve(problem(), objective, **options)  # Compiling leaves cycles of its own.
        gc.disable()
        try:
            session = new_session(problem(), objective, options, None)
            job = weakref.ref(session.publisher.job)
            session.start(watch=False)
            session.ending.result()
            del session
            until(lambda: job() is None)
        finally:
            gc.enable()

    def test_it_heals_from_a_wipe(self, objective, rule):
        session = new_session(
            problem(), objective, {"rule": rule, "actors": 2, **OPTIONS.get(rule, {})}, None
        )
        sound = ["converged", *["rested"] * (rule == "segments")]  # Its demands cannot always split.
        with evenflow.Run(session, "threads") as run:
            assert run.wait(120).status in sound
            run.inflict("wipe")
            healed = run.wait(120)
        assert healed.status in sound
        assert healed.table("faults")["kind"] == ["wipe"]
        assert healed.table("faults")["recovery"][0] > 0
        assert evenflow.verify(problem(), healed).problems == []


def read_all(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.usefixtures("toy")
def test_a_new_objective_has_its_columns_classes_and_option(tmp_path):
    """With the surcharge, a > c > b costs 2 + 1, and c > b > d costs 1 + 3."""
    evenflow.solve(problem(), "fees", surcharge=1).save(tmp_path)
    result = evenflow.load(tmp_path)
    assert result.value == 4 * 2 * 3 + 3 * 5 * 3 + 2 * 1 * 4
    assert list(result.table("commodities")["class"]) == ["car", "truck", ""]
    assert list(result.table("receipts")["paid"]) == [24, 45, 8]
    assert result.summary["settings"]["surcharge"] == 1
    assert list(evenflow.solve(problem()).table("commodities")["demand"]) == [7, 2]
    with pytest.raises(evenflow.InputError, match="--surcharge is not an option of --objective congestion"):
        evenflow.solve(problem(), surcharge=1)
    with pytest.raises(evenflow.InputError, match=r"--surcharge .* is negative"):
        evenflow.solve(problem(), "fees", surcharge=-1)


def test_editors_see_every_objectives_options():
    assert Options.__annotations__.keys() == all_options().keys()


def test_shared_code_never_compares_with_the_name_of_an_objective_or_a_rule():
    names = {name for objective in OBJECTIVES.values() for name in (objective.name, *objective.rules)}
    own = {objective.package.replace(".", "/") for objective in OBJECTIVES.values()}
    files = [
        *(
            file
            for package in ("evenflow", "coordinator", "billboard", "flowmodel")
            for file in (ROOT / package).rglob("*.py")
        ),
        *(ROOT / "agents").glob("*.py"),
    ]
    found = []
    for file in files:
        if file.parent.relative_to(ROOT).as_posix() not in own:
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Compare):
                    parts = [node.left, *node.comparators]
                    parts += [each for part in parts for each in getattr(part, "elts", ())]
                    found += [
                        (file.name, node.lineno) for part in parts if getattr(part, "value", None) in names
                    ]
    assert found == []
