"""The dashboard of a run on Ray: its controls, its guards, and its metrics in a real Prometheus."""

import json
import os
import re
import shutil
import subprocess
import tracemalloc
from urllib.parse import urlencode, urlsplit

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

import evenflow
from coordinator.monitoring.history import MOST_ROWS, History
from tests.support.browser import on_map, visit
from tests.support.gallery import FORMULA, SCRIPT, awkward
from tests.support.instances import ROOT, towns
from tests.support.pages import fetch, metrics_of, state_of
from tests.support.servers import free_port
from tests.support.waiting import until

NAME = f'a "run" {os.getpid()}'
"""Each worker of pytest may have a run of its own at the same time."""


@pytest.fixture(scope="module")
def run(ray):
    with evenflow.launch(awkward(), actors=2, dashboard=0, name=NAME) as running:
        running.wait(60)
        yield running


def test_kill_an_actor_and_fail_a_link_from_the_page(browser, run):
    with visit(browser, run.dashboard) as page:
        expect(page.locator("#state")).to_have_text("converged")
        actor = page.locator("#actors tbody tr").first
        actor.get_by_role("button", name="Kill").click()
        expect(page.locator("#state")).to_have_text("healing")
        expect(page.locator("#cause")).to_have_text("from kill actor 0 for 3 s")
        expect(actor.locator("td").nth(2)).to_have_text("1")
        expect(page.locator("#table-2 tbody tr").first).to_have_text(
            re.compile(r"kill actor 0 for 3 s\d+\.\d\d s")
        )
        expect(actor.locator("td").nth(1)).to_have_text("alive")
        expect(page.locator("#chart-value .annotation")).to_have_text("kill")

        arrow = page.locator("#map .scatterlayer .trace").nth(-2).locator(".point")
        box = arrow.nth(on_map(page, "links")["customdata"].index(0)).bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#map .hovertext")).to_contain_text(SCRIPT)
        page.mouse.down()
        page.mouse.up()
        expect(page.locator("#selection")).to_contain_text("<b>direct</b> carries 4.")
        page.get_by_role("button", name="Fail both directions").click()
        expect(page.locator("#selection")).to_contain_text("carries 0 and is down")
        assert on_map(page, "Down")["showlegend"]
        expect(page.locator("#tiles b").first).to_have_text("90%")
        page.get_by_role("button", name="Restore both directions").click()
        page.locator("#selection td button", has_text=SCRIPT).click()
        expect(page.locator("#selection tbody tr")).to_have_count(2)
        assert on_map(page, "chosen")["x"]

        for label, told in (
            ("Pause", "pause actor 0"),
            ("Scale demand", "times 1.2"),
            ("Wipe the board", "wipe"),
        ):
            page.get_by_role("button", name=label).first.click()
            expect(page.locator("#table-2")).to_contain_text(told)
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
