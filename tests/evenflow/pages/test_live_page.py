"""The live page in a real browser."""

import contextlib
import itertools
import re
import subprocess
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

import evenflow
from evenflow.dashboard.server import Dashboard
from tests.support.browser import on_map, unreadable, violations, visit, within_first_screen
from tests.support.commands import COMMAND
from tests.support.instances import EXAMPLES, towns
from tests.support.pages import fetch
from tests.support.runs import on_threads
from tests.support.waiting import until


@pytest.mark.processes
@pytest.mark.large
def test_the_demo_shows_congestion_rise_and_fall_and_ends_with_its_report(browser, tmp_path):
    """The run is watched, so that a slow browser still finds its whole timeline."""
    demo = subprocess.Popen(
        [*COMMAND, "demo", "--watch"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    )
    drawn = None
    try:
        address = next(line.split()[-1] for line in demo.stderr if line.startswith("Dashboard"))
        with visit(browser, address, 1366, 768) as page:
            expect(page.locator("#table-1 tbody tr", has_text="wipe")).to_contain_text(
                "1 of 1", timeout=200_000
            )
            expect(page.locator("#state")).to_have_text("converged")
            assert within_first_screen(page, "map", "chart-value", "actors", "tiles")
            assert page.locator("#chart-value").bounding_box()["width"] > 700
            assert on_map(page, "Down")["x"]
            drawn = page.evaluate("document.getElementById('chart-value').data[0]")
            demo.terminate()
            expect(page.locator("#subtitle")).to_contain_text(
                f"report is {tmp_path / 'demo' / 'report.html'}"
            )
    finally:
        if demo.poll() is None and not drawn:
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
        expect(page.locator("#table-1")).to_contain_text("link2 of 2")
        expect(page.locator("#settings")).to_contain_text("--pace5")
        expect(page.locator("#settings")).to_contain_text("--time-limitnot set")
        assert within_first_screen(page, "map", "chart-value", "table-1 table")


@pytest.mark.large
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
            page.get_by_label("Actor 57:").click()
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


@contextlib.contextmanager
def live(browser, problem, width=1366, out=None, **options):
    """Yield a run on threads, its dashboard, and its page once it has converged."""
    with on_threads(problem, actors=2, **options) as run, contextlib.closing(Dashboard(0, "live")) as site:
        site.show(run._session, out)
        with visit(browser, site.url, width, 768) as page:
            expect(page.locator("#state")).to_have_text("converged")
            expect(page.locator("#selection td button").first).to_be_visible()
            yield run, site, page


def choose(page, query):
    page.get_by_label("Find a link or a node").fill(query)
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")


def test_links_fail_by_keyboard_and_lost_demand_leads_the_page(browser):
    with live(browser, towns()) as (run, _, page):
        assert (unreadable(page), violations(page), page.inner_text("#network")) == ([], [], "examples")
        for link in ("bridge-summit", "orchard-summit"):
            choose(page, link)
            page.keyboard.press("Tab")
            expect(page.get_by_role("button", name="Fail both directions")).to_be_focused()
            page.keyboard.press("Enter")
            expect(page.get_by_role("button", name="Restore both directions")).to_be_focused()
        run.wait(60)
        expect(page.locator("#alert")).to_contain_text("51.3% of the demand was not routed")
        expect(page.locator("#state")).to_have_class("pill alarmed")
        expect(page.locator("#chart-routed")).to_be_visible()
        assert violations(page) == []
        page.keyboard.press("Enter")
        expect(page.locator("#alert")).to_be_hidden()
        expect(page.locator("#state")).to_have_class("pill converged")
        page.set_viewport_size({"width": 390, "height": 844})
        until(lambda: unreadable(page) == [], 20)


def test_the_controls_of_a_link_fit_its_state(browser):
    problem = evenflow.read(
        EXAMPLES / "links.csv", EXAMPLES / "demands.csv", undirected=True, down="harbour-mill"
    )
    with live(browser, problem) as (run, site, page):
        controls = page.locator("#selection .control")
        choose(page, "harbour-mill")
        expect(page.locator("#selection")).to_contain_text("nothing to restore")
        expect(controls).to_have_count(0)
        bearer, restore = f"Bearer {site.url.partition('=')[2]}", '{"kind": "link", "link": "harbour-mill"}'
        assert (
            "harbour-mill is down"
            in fetch(urlsplit(site.url).port, "/fault", restore, Authorization=bearer)[1]
        )
        choose(page, "mill-bridge")
        run.set_capacity("mill-bridge", 7)
        expect(controls).to_have_text(
            ["Fail both directions", re.compile("Restore both directions to [0-9]")]
        )
        for actor in (0, 1):
            run.inflict("sleep", actor=actor, seconds=1000)
        expect(page.locator("#actors .hindered")).to_have_text(["asleep"] * 2)
        controls.first.click()
        expect(page.locator("#notice")).to_be_visible()
        expect(controls).to_have_text(["Restore both directions"])
        expect(page.locator("#selection")).to_contain_text("mill-bridge is down")
        assert violations(page) == []


def test_a_paused_actor_says_so(browser, monkeypatch):
    with live(browser, towns()) as (run, _, page):
        monkeypatch.setattr(run._session._engine, "replace", lambda _: None)
        run.pause(1, 1000)
        expect(page.locator("#actors tbody tr").nth(1)).to_contain_text("paused")
        expect(page.locator("#actors tbody tr").first).to_contain_text("alive")


def test_a_list_holds_still_under_the_pointer_and_the_focus(browser):
    with live(browser, towns()) as (run, _, page):
        buttons = page.locator("#selection td button")
        for hold, link in ((buttons.nth(5).hover, "mill-bridge"), (buttons.nth(5).focus, "harbour-mill")):
            hold()
            before, kept = buttons.all_inner_texts(), buttons.nth(5).element_handle()
            run.set_capacity(link, 0)
            run.wait(60)
            expect(page.locator("#table-2")).to_contain_text(f"{link} to 0")
            expect(page.locator("#state")).to_have_text("converged")
            assert buttons.all_inner_texts() == before
            assert kept.evaluate("each => each.matches(':hover, :focus')")
            page.mouse.move(0, 0)
        page.keyboard.press("Enter")
        expect(page.locator("#selection h3")).to_have_text(before[5].partition(" (")[0])


def test_the_page_tries_again_after_a_failed_request_and_hears_of_the_end(browser, tmp_path):
    with live(browser, towns(), out=tmp_path) as (_, site, page):
        page.route("**/state*", lambda route: route.abort())
        expect(page.locator("#state")).to_have_text("no answer")
        expect(page.locator("#subtitle")).to_contain_text(
            f"If it has ended, its report is {tmp_path}/report.html"
        )
        expect(page.get_by_role("button", name="Kill half")).to_be_disabled()
        page.unroute("**/state*")
        expect(page.locator("#state")).to_have_text("converged")
        expect(page.get_by_role("button", name="Kill half")).to_be_enabled()
        site._site.ended = True
        expect(page.locator("#subtitle")).to_have_text(
            f"The run has ended. Its report is {tmp_path}/report.html"
        )
