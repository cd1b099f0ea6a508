"""The live page in a real browser, its guards, and its metrics in a real Prometheus."""

import contextlib
import itertools
import json
import os
import re
import shutil
import subprocess
import tracemalloc
from urllib.parse import urlencode, urlsplit

import networkx as nx
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

import evenflow
from coordinator.monitoring.history import MOST_ROWS, History
from coordinator.objectives.checks.result import verify
from evenflow.dashboard.server import Dashboard
from tests.support.browser import chromium, visit
from tests.support.commands import COMMAND, FAIR_SHARE, cli
from tests.support.instances import EXAMPLES, ROOT, data, towns
from tests.support.pages import fetch, metrics_of, state_of
from tests.support.roads import braess
from tests.support.runs import on_threads
from tests.support.servers import free_port
from tests.support.waiting import until

SCRIPT, FORMULA = '</script><script>alert("x")</script><a href="http://127.0.0.1:9">\\', "=1+1"
expect.set_options(timeout=60_000)


def awkward():
    graph = nx.Graph()
    for ends, name in (((SCRIPT, FORMULA), "<b>direct</b>"), ((SCRIPT, "c"), "up"), (("c", FORMULA), "down")):
        graph.add_edge(*ends, capacity=10, id=name)
    return evenflow.Problem.from_networkx(graph, {(SCRIPT, FORMULA): 8, ("c", FORMULA): 1})


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


NAME = f'a "run" {os.getpid()}'
"""Each worker of pytest may have a run of its own at the same time."""


@pytest.fixture(scope="module")
def run(ray):
    with evenflow.launch(awkward(), actors=2, dashboard=0, name=NAME) as running:
        running.wait(60)
        yield running


def on_map(page, trace):
    return page.evaluate("name => document.getElementById('map').data.find(t => t.name === name)", trace)


def test_kill_an_actor_and_fail_a_link_from_the_page(browser, run):
    with visit(browser, run.dashboard) as page:
        expect(page.locator("#state")).to_have_text("converged")
        actor = page.locator("#actors tbody tr").first
        actor.get_by_role("button", name="Kill").click()
        expect(page.locator("#state")).to_have_text("healing")
        expect(page.locator("#cause")).to_have_text("from kill actor 0 for 3 s")
        expect(actor.locator("td").nth(2)).to_have_text("1")
        expect(page.locator("#faults tbody tr").first).to_have_text(
            re.compile(r"kill actor 0 for 3 s\d+\.\d\d s")
        )
        expect(actor.locator("td").nth(1)).to_have_text("yes")
        expect(page.locator("#chart-value .annotation")).to_have_text("kill")

        arrow = page.locator("#map .scatterlayer .trace").nth(-2).locator(".point")
        box = arrow.nth(on_map(page, "links")["customdata"].index(0)).bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#map .hovertext")).to_contain_text(SCRIPT)
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#selection")).to_contain_text("<b>direct</b> carries 4.")
        page.get_by_role("button", name="Fail this link").click()
        expect(page.locator("#selection")).to_contain_text("carries 0 and is down")
        assert on_map(page, "Down")["showlegend"]
        expect(page.locator("#tiles b").first).to_have_text("90%")
        page.get_by_role("button", name="Restore this link").click()
        page.locator("#selection td button", has_text=SCRIPT).click()
        expect(page.locator("#selection tbody tr")).to_have_count(2)
        assert on_map(page, "chosen")["x"]

        for label, told in (
            ("Pause", "pause actor 0"),
            ("Scale demand", "times 1.2"),
            ("Wipe the board", "wipe"),
        ):
            page.get_by_role("button", name=label).first.click()
            expect(page.locator("#faults")).to_contain_text(told)
        expect(page.locator("#state")).to_have_text("converged")
        assert page.locator("main a, main b >> text=direct").count() == 0
    with visit(browser, run.dashboard.partition("#")[0]) as page:
        expect(page.get_by_role("button", name="Kill").first).to_be_disabled()


def test_controls_need_the_token_the_origin_and_the_host(run):
    port, bearer = urlsplit(run.dashboard).port, f"Bearer {run.dashboard.partition('token=')[2]}"
    listening = [
        c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port and not c.raddr
    ]
    assert listening == ["127.0.0.1"]
    before, erase = len(run.wait(60).summary["faults"]), '{"kind": "erase"}'
    for headers, status in (
        ({}, 403),
        ({"Authorization": bearer + "x"}, 403),
        ({"Authorization": bearer, "Origin": "http://elsewhere.test"}, 403),
        ({"Authorization": bearer, "Origin": "http://127.0.0.1:1"}, 403),
        ({"Authorization": bearer, "Host": "elsewhere.test"}, 400),
    ):
        assert fetch(port, "/fault", erase, **headers)[0] == status
    for path in ("/", "/state", "/metrics"):
        assert fetch(port, path, Host="elsewhere.test")[0] == 400
        assert bearer.split()[1] not in fetch(port, path)[1]
    for body in ("", "[]", '{"kind": "kill", "actor": 7}', '{"kind": ["kill"]}'):
        assert fetch(port, "/fault", body, Authorization=bearer)[0] == 400
    assert fetch(port, "/fault", erase, Authorization=bearer)[0] == 200
    assert len(run.wait(60).summary["faults"]) == before + 1
    with pytest.raises(evenflow.InputError, match="address already in use"):
        evenflow.launch(towns(), dashboard=port)


def test_prometheus_scrapes_the_run_and_answers_every_query_of_the_grafana_dashboard(run, tmp_path):
    port, prometheus = urlsplit(run.dashboard).port, free_port()
    families = {family.name: family for family in text_string_to_metric_families(fetch(port, "/metrics")[1])}
    assert {sample.labels["source"] for sample in families["evenflow_link_utilization"].samples} == {
        SCRIPT,
        FORMULA,
        "c",
    }
    if not shutil.which("prometheus"):
        pytest.skip("needs prometheus on the PATH")
    run.inflict("erase")
    value = run.wait(60).value
    (tmp_path / "config.yml").write_text(
        (ROOT / "deploy" / "prometheus.yml").read_text().replace("8800", str(port))
    )
    options = [f"--config.file={tmp_path}/config.yml", f"--storage.tsdb.path={tmp_path}/data"]
    server = subprocess.Popen(
        ["prometheus", *options, f"--web.listen-address=127.0.0.1:{prometheus}"], stderr=subprocess.DEVNULL
    )

    def answer(query):
        try:
            status, body = fetch(
                prometheus, "/api/v1/query?" + urlencode({"query": query.replace("$run", ".*")})
            )
        except ConnectionError:
            return []
        return json.loads(body)["data"]["result"] if status == 200 else []

    try:
        panels = json.loads((ROOT / "deploy" / "grafana" / "evenflow.json").read_text())["panels"]
        for query in ("evenflow_info", *(target["expr"] for panel in panels for target in panel["targets"])):
            until(lambda query=query: answer(query))
        (series,) = answer("evenflow_value")
        assert (series["metric"]["run"], float(series["value"][1])) == (
            NAME,
            pytest.approx(value, rel=1e-3),
        )
    finally:
        server.kill()
        server.wait()


def test_names_stay_text_in_the_report_and_in_a_spreadsheet(browser, tmp_path):
    evenflow.solve(awkward()).save(tmp_path)
    assert verify(awkward()._model, tmp_path).gap <= 1e-3
    assert not any(
        f",{FORMULA}" in file.read_text() or f"\n{FORMULA}" in file.read_text()
        for file in tmp_path.glob("*.csv")
    )
    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#selection")).to_contain_text(f"{SCRIPT} → {FORMULA}")
        expect(page.locator("#map")).to_contain_text("</script><script>")
        expect(page.locator("#controls")).to_be_hidden()


@pytest.mark.parametrize(
    ("objective", "view", "title"),
    [
        ("equilibrium", "times", "Trips by travel time"),
        ("delivery", "queues", "Queues"),
        ("fair", "rates", "Sorted rates"),
        ("admission", "booking", "Overbooking"),
    ],
)
def test_each_objective_has_its_views_and_fits_a_phone(objective, view, title, browser, tmp_path):
    result = evenflow.solve(braess() if objective == "equilibrium" else towns(), objective)
    assert all(result.plot(name).data for name in ("network", "value", "gap", "potential", "links", view))
    result.save(tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri(), 380, 800) as page:
        expect(page.locator("#charts")).to_contain_text(title)
        expect(page.locator(f"#chart-{view} .trace").first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_stored_results_get_reports(tmp_path):
    for folder in (ROOT / "tests" / "stored").glob("format-*"):
        evenflow.load(folder).save(tmp_path / folder.name)
        title = '"title":"{objective} by {rule}"'.format(**evenflow.load(folder).summary)
        assert title in (tmp_path / folder.name / "report.html").read_text()


@pytest.mark.large
def test_the_report_of_kdl_is_small_and_usable(browser, tmp_path):
    evenflow.solve(evenflow.read(data("node-link", "Kdl.json"), gravity=500_000), gap=0.5).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        assert len(on_map(page, "links")["customdata"]) == 1790
        page.locator("#selection td button").first.click()
        page.locator("#selection td button").first.click()
        expect(page.locator("#selection")).to_contain_text("Split")


def within_first_screen(page, *ids):
    boxes = [page.locator(f"#{name}").bounding_box() for name in ids]
    return all(box["y"] + box["height"] <= 768 and box["x"] + box["width"] <= 1366 for box in boxes)


@pytest.mark.processes
def test_the_demo_shows_congestion_rise_and_fall_and_ends_with_its_report(browser, tmp_path):
    """The run is watched, so that a slow browser still finds its whole timeline."""
    demo = subprocess.Popen(
        [*COMMAND, "demo", "--watch"],
        cwd=tmp_path,
        env=os.environ | FAIR_SHARE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        address = next(line.split()[-1] for line in demo.stderr if line.startswith("Dashboard"))
        with visit(browser, address, 1366, 768) as page:
            expect(page.locator("#side-table tbody tr", has_text="wipe")).to_contain_text(
                "1 of 1", timeout=200_000
            )
            expect(page.locator("#state")).to_have_text("converged")
            assert within_first_screen(page, "map", "chart-value", "actors", "tiles")
            assert page.locator("#chart-value").bounding_box()["width"] > 700
            assert on_map(page, "Down")["x"]
            drawn = page.evaluate("document.getElementById('chart-value').data[0]")
    finally:
        demo.terminate()
        demo.communicate()
    summary = evenflow.load(tmp_path / "demo").summary
    failure, kill, cut, _ = (fault["at"] for fault in summary["faults"])
    assert summary["faults"][0]["capacity"] == 0
    points = [(x, y) for x, y in zip(drawn["x"], drawn["y"], strict=True) if y is not None]
    after_failure, after_cut = ([y for x, y in points if a < x < b] for a, b in ((failure, kill), (cut, 1e9)))
    assert max(after_failure) > 1.01 * summary["value"]  # The monitor may look only after the peak.
    assert max(after_cut) > 1 > after_cut[-1] == pytest.approx(summary["value"], rel=2e-3)
    assert all(fault["recovery"] and fault["steps"] for fault in summary["faults"])
    with visit(browser, (tmp_path / "demo" / "report.html").as_uri(), 1366, 768) as page:
        expect(page.locator("#side-table")).to_contain_text("link2 of 2")
        expect(page.locator("#settings")).to_contain_text("--pace5")
        expect(page.locator("#settings")).to_contain_text("--time-limitnot set")
        assert within_first_screen(page, "map", "chart-value", "side-table")


def test_a_hundred_actors_and_hundreds_of_faults_stay_readable(browser):
    faults = [{"kind": "delay", "at": at / 500, "seconds": 0.01, "lag": 0.001} for at in range(300)]
    problem = evenflow.read("topohub:sndlib/nobel-germany", capacity=100)
    with (
        on_threads(problem, actors=100, faults=faults) as run,
        contextlib.closing(Dashboard(0, "many")) as site,
    ):
        site.show(run._session)
        run.wait(120)
        with visit(browser, site.url, 1366, 768) as page:
            expect(page.locator("#actors .crowd button")).to_have_count(100)
            page.get_by_label("Actor 57").click()
            expect(page.locator("#actors tbody td").first).to_have_text("57")
            run.inflict("kill", share=0.5, seconds=1000)
            expect(page.locator("#census")).to_contain_text("51 of 101 alive")
            expect(page.locator("#cause")).to_contain_text("kill 50 actors")
            assert page.evaluate("() => actors.scrollHeight <= actors.clientHeight")
            labels = page.evaluate(
                "[...document.querySelectorAll('#chart-value .annotation-text')]"
                ".map(label => label.getBoundingClientRect().toJSON())"
            )
    assert 1 <= len(labels) <= 16
    for one, other in itertools.combinations(labels, 2):
        assert one["right"] <= other["left"] or abs(one["top"] - other["top"]) >= 12


def test_a_study_leads_with_its_worst_case_and_a_map_can_be_evened_out(browser, tmp_path):
    study = evenflow.failures(evenflow.read("topohub:sndlib/polska", capacity=2000))
    worst = max(study.rows, key=lambda row: row["congestion"])
    study.save(tmp_path)
    cli("report", tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page).to_have_title("evenflow: failure study")
        expect(page.locator("#tiles b").first).to_have_text(f"{100 * worst['congestion']:.4g}%")
        links = on_map(page, "links")
        assert max(links["marker"]["color"]) == pytest.approx(worst["congestion"], rel=1e-3)
        assert on_map(page, "Down")["x"]
        page.get_by_role("button", name="Even").click()
        assert on_map(page, "links")["x"] != links["x"]
        page.get_by_role("button", name="Intact", exact=True).click()
        assert not on_map(page, "Down")["x"]


def test_admission_lists_its_decisions_and_marks_overbooked_links(browser, tmp_path):
    problem = evenflow.read(EXAMPLES / "links.csv", EXAMPLES / "requests.csv", undirected=True)
    (result := evenflow.solve(problem, "admission")).save(tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#table tbody tr")).to_have_count(result.summary["requests"])
        expect(page.locator("#table td", has_text=re.compile("^accepted"))).to_have_count(
            result.summary["accepted"]
        )
        assert on_map(page, "Over capacity")["x"]


def test_an_experiments_report_draws_a_band_and_boxes_for_each_rule(browser, tmp_path):
    evenflow.experiment(towns(), seeds=2, actors=[1, 2], faults=[{"kind": "wipe", "at": 0.1}]).save(tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#chart-steps .boxlayer .trace")).to_have_count(2)
        expect(page.locator("#chart-gap .js-fill")).to_have_count(2)
        expect(page.locator("#table")).to_contain_text("wipe2 of 2")
        expect(page.locator("#stage")).to_be_hidden()


def test_a_days_history_stays_bounded():
    history = History()
    tracemalloc.start()
    for second in range(86_400):
        history.append({"seconds": second, "value": 1.0, "bound": 1.0, "gap": 0.0, "potential": 1.0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = history.columns()["seconds"]
    assert (seconds[0], seconds[-1]) == (0, 86_399)
    assert len(seconds) <= MOST_ROWS
    assert peak < 2e6


@pytest.mark.usefixtures("ray")
@pytest.mark.parametrize("silent", [(0,), (0, "monitor")])
def test_while_there_is_no_valid_routing_nothing_shows_the_last_optimum(browser, silent, monkeypatch):
    """The paused actors are kept from being replaced, so that nothing repairs the routing."""
    with evenflow.launch(awkward(), actors=1, dashboard=0) as run, visit(browser, run.dashboard) as page:
        on_link = run.wait(60).table("links")["flow"][0]
        monkeypatch.setattr(run._session._engine, "replace", lambda _: None)
        monkeypatch.setattr(run._session.board, "claim", lambda _: 0)
        for actor in silent:
            run.pause(actor, 1000)
        run.set_capacity("<b>direct</b>", 0)
        shown = until(lambda: (found := metrics_of(run)) and "routed_share" in found and found)
        assert shown["routed_share"] == pytest.approx(1 - on_link / 9, abs=0.02)
        assert (shown["routing_valid"], shown["converged"]) == (0, 0)
        assert not shown.keys() & {"value", "gap", "potential", "bandwidth", "link_utilization"}
        assert "no valid routing" in repr(run)
        expect(page.locator("#notice")).to_contain_text("% of the demand is routed")
        expect(page.locator("#tiles")).to_be_hidden()
        until(lambda: on_map(page, "Down")["x"])
        charts = {chart["key"]: chart["data"][0]["y"][-1] for chart in state_of(run.dashboard)["timelines"]}
        assert (charts["value"], charts["routed"]) == (None, pytest.approx(shown["routed_share"]))
        run._session._call(run._session._engine.wake)
        expect(page.locator("#tiles b").first).to_have_text("90%")
        expect(page.locator("#notice")).to_be_hidden()
        assert np.isnan(run.stop().table("metrics")["value"]).any()


def plotted(page, key, axis):
    return page.evaluate(f"document.getElementById('chart-{key}').data[0].{axis}")


def test_a_report_charts_the_theorems_figures_by_seconds_or_by_rounds(browser, tmp_path):
    faults = [{"kind": "kill", "at": 0.05}]
    (result := evenflow.solve(towns(), rule="greedy", speed=1e4, faults=faults)).save(tmp_path)
    rows = result.table("metrics")
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        assert plotted(page, "log-potential", "y")[-1] == pytest.approx(rows["log_potential"][-1])
        assert plotted(page, "mu", "x")[-1] == pytest.approx(rows["seconds"][-1])
        page.get_by_role("button", name="By rounds").click()
        expect(page.locator("#chart-gap .xtitle")).to_have_text("rounds")
        assert plotted(page, "phase", "x")[-1] == result.summary["rounds"]


def test_an_experiments_report_charts_rounds_and_convergence_against_the_varied_option(browser, tmp_path):
    study = evenflow.experiment(towns(), seeds=1, actors=3, vary={"staleness": [4, 0]}, time_limit=100)
    study.save(tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        assert (plotted(page, "converged-staleness", "x"), plotted(page, "converged-staleness", "y")) == (
            ["0", "4"],
            [1, 1],
        )
        assert plotted(page, "rounds-staleness", "y") == [
            row["first_converged_round"] for row in study.rows[::-1]
        ]
