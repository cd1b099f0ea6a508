"""Reports in a real browser."""

import io
import json
import re
import shutil

import networkx as nx
import pytest
from playwright.sync_api import expect

import evenflow
from coordinator.objectives.checks.result import verify
from evenflow.reports.short_names import short_names
from tests.support.browser import on_map, unreadable, violations, visit
from tests.support.commands import cli
from tests.support.firefox import firefox
from tests.support.gallery import FORMULA, MAKERS, SCRIPT, awkward
from tests.support.instances import EXAMPLES, ROOT, data, towns
from tests.support.pages import contents_of
from tests.support.roads import braess
from tests.support.sizes import large_but
from tests.support.waiting import until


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
def test_each_objective_has_its_views(objective, view, title, tmp_path):
    result = evenflow.solve(braess() if objective == "equilibrium" else towns(), objective)
    assert all(result.plot(name).data for name in ("network", "value", "gap", "potential", "links", view))
    result.save(tmp_path)
    contents = contents_of(tmp_path / "report.html")
    charts = [
        (chart["key"], chart["title"]) for chart in (*contents["timelines"], *contents["routing"]["charts"])
    ]
    assert any(key == view and title in shown for key, shown in charts)
    assert len(dict(charts)) == len(charts)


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


def test_a_study_leads_with_its_worst_case_and_a_map_can_be_evened_out(browser, tmp_path):
    study = evenflow.failures(evenflow.read("topohub:sndlib/polska", capacity=2000))
    worst = max(study.rows, key=lambda row: row["congestion"])
    study.save(tmp_path)
    cli("report", tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page).to_have_title("polska: failure study")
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
        expect(page.locator("#table-0 tbody tr")).to_have_count(result.summary["requests"])
        expect(page.locator("#table-0 td", has_text=re.compile("^accepted"))).to_have_count(
            result.summary["accepted"]
        )
        assert on_map(page, "Over capacity")["x"]


def test_an_experiments_report_draws_a_band_and_boxes_for_each_rule(browser, tmp_path):
    evenflow.experiment(towns(), seeds=2, actors=[1, 2], faults=[{"kind": "wipe", "at": 0.1}]).save(tmp_path)
    with visit(browser, (tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#chart-steps .boxlayer .trace")).to_have_count(2)
        expect(page.locator("#chart-gap .js-fill")).to_have_count(2)
        expect(page.locator("#table-0")).to_contain_text("wipe2 of 2")
        expect(page.locator("#stage")).to_be_hidden()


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


def report_of(folder):
    return (folder / "report.html").as_uri()


@pytest.mark.parametrize("name", large_but(MAKERS, "cut-off", "compare", "long-day", "order"))
def test_every_report_is_readable_on_a_laptop_and_a_phone_and_passes_axe(name, browser, folder_of):
    with visit(browser, report_of(folder_of(name)), 1366, 768) as page:
        assert page.inner_text("#network") in ("examples", "town", "backbone")
        assert page.locator("div.plot:empty").count() == 0
        assert (unreadable(page), violations(page)) == ([], [])
        page.set_viewport_size({"width": 390, "height": 844})
        until(lambda: unreadable(page) == [], 20)


def test_lost_demand_leads_the_first_screen(browser, folder_of):
    with visit(browser, report_of(folder_of("cut-off")), 390, 844) as page:
        expect(page.get_by_role("alert").first).to_contain_text("51.3% of the demand was not routed")
        assert page.locator("#alert").bounding_box()["y"] < page.locator("h1").bounding_box()["y"] < 400
        expect(page.locator("#state")).to_have_class("pill alarmed")
    assert contents_of(folder_of("congestion") / "report.html")["alert"] == ""


def test_lost_demand_leads_the_reports_of_studies_and_comparisons(folder_of, tmp_path):
    problem = evenflow.Problem.from_networkx(nx.path_graph("abc"), {("a", "c"): 0.5, ("a", "b"): 0.2})
    for name, study, says in (
        (
            "failures",
            evenflow.failures(problem),
            "In 2 of 2 failures some demand has no path: up to 0.7, after a-b",
        ),
        (
            "upgrade",
            evenflow.upgrade(problem, module=1, survive="links"),
            "In 2 of 3 cases some demand has no path",
        ),
        ("tune", evenflow.tune(problem, survive="links"), "cut off counts in no congestion"),
        ("compare", evenflow.compare(folder_of("congestion"), folder_of("cut-off")), "no path: 51.3% in B"),
    ):
        study.save(tmp_path / name)
        assert says in contents_of(tmp_path / name / "report.html")["alert"]


def find(page, query):
    """Choose the first thing that a search finds, by keyboard."""
    page.get_by_label("Find a link or a node").fill(query)
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")


def test_the_panel_keeps_to_the_chosen_class(browser, folder_of):
    with visit(browser, report_of(folder_of("roads"))) as page:
        panel = page.locator("#selection")
        find(page, "old-bridge")
        expect(panel).to_contain_text("(car)")
        page.get_by_role("button", name="truck", exact=True).click()
        expect(panel).to_contain_text("No routed traffic of the class truck uses it")
        for label, name in (("From", "3"), ("To", "4")):
            page.get_by_label(label, exact=True).fill(name)
        page.keyboard.press("Enter")
        expect(panel.locator("h3")).to_have_text("3 → 4 (truck)")
        assert "22 → 23" not in panel.inner_text()
        page.get_by_role("button", name="car", exact=True).click()
        expect(panel).to_contain_text("3 → 22 → 23 → 4")


def test_the_panel_tells_of_the_other_way_the_preload_and_a_shared_capacity(browser, tmp_path):
    links = "id,from,to,capacity,preload\np,a,b,100,10\nq,b,c,100,0\n"
    problem = evenflow.read(io.StringIO(links), {("a", "c"): 40}, undirected=True)
    evenflow.solve(problem).save(tmp_path / "own")
    evenflow.solve(problem, shared_capacity=True).save(tmp_path / "shared")
    with visit(browser, report_of(tmp_path / "own")) as page:
        find(page, "p")
        expect(page.locator("#selection")).to_contain_text(
            "p carries 40. With a preload of 10, that is 50.0% of 100."
        )
        page.get_by_role("button", name="The other way, b → a, is 10.0% full").click()
        expect(page.locator("#selection")).to_contain_text("No routed traffic uses it in this direction.")
        expect(page.locator("#selection")).to_contain_text("The other way, a → b, is 50.0% full")
    with visit(browser, report_of(tmp_path / "shared")) as page:
        find(page, "q")
        page.get_by_role("button", name="The other way").click()
        expect(page.locator("#selection")).to_contain_text("With 40 the other way, which shares its capacity")


def press_until(page, text):
    """Tab on to the control that has this text or label."""
    for _ in range(80):
        page.keyboard.press("Tab")
        if text in page.evaluate("(e => e.ariaLabel ?? e.textContent)(document.activeElement)"):
            return
    pytest.fail(f"Tab never reaches {text}")


def test_a_report_can_be_used_by_keyboard_alone(browser, folder_of):
    with visit(browser, report_of(folder_of("congestion"))) as page:
        panel, span = page.locator("#selection"), "(([low, high]) => high - low)(map.layout.xaxis.range)"
        press_until(page, "ECMP")
        page.keyboard.press("Space")
        expect(page.get_by_role("button", name="ECMP", pressed=True)).to_be_focused()
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Enter")
        press_until(page, "Map.")
        whole = page.evaluate(span)
        page.keyboard.press("+")
        assert page.evaluate(span) == pytest.approx(0.7 * whole, rel=0.05)
        page.keyboard.press("0")
        assert page.evaluate(span) == pytest.approx(whole, rel=0.05)
        press_until(page, "Find a link")
        page.keyboard.type("mill")
        expect(panel.locator("h3")).to_have_text("Found 1 node and 6 links")
        for key in ("Enter", "Enter"):
            page.keyboard.press(key)
        expect(panel.locator("h3")).to_have_text("Mill")
        for key in ("Tab", "Enter"):
            page.keyboard.press(key)
        expect(panel).to_contain_text("carries")
        expect(panel).to_be_focused()
        press_until(page, "Back to")
        page.keyboard.press("Enter")
        expect(panel.locator("h3")).to_have_text("Busiest links")
        press_until(page, "By rounds")


def test_the_paths_form_forgets_an_old_error(browser, folder_of):
    with visit(browser, report_of(folder_of("congestion"))) as page:
        page.get_by_label("From", exact=True).fill("Nowhere")
        page.get_by_label("To", exact=True).fill("summit")
        page.keyboard.press("Enter")
        expect(page.locator("#pair-error")).to_have_text('No node is called "Nowhere".')
        for _ in range(2):
            page.locator("#selection td button").first.click()
        page.get_by_role("button", name="Paths").click()
        expect(page.locator("#selection")).to_contain_text("Split")
        expect(page.locator("#pair-error")).to_be_hidden()


def spot(page, tail, head, share):
    """Return the point of the screen that lies this share of the way between two nodes."""
    dots, names = (
        page.locator("#map .scatterlayer .trace").last.locator(".point"),
        on_map(page, "nodes")["text"],
    )
    a, b = (dots.nth(names.index(name)).bounding_box() for name in (tail, head))
    return [
        a[axis] + a[size] / 2 + share * (b[axis] - a[axis])
        for axis, size in (("x", "width"), ("y", "height"))
    ]


def test_a_link_takes_a_click_anywhere_on_the_page_of_a_comparison_too(browser, folder_of):
    with visit(browser, report_of(folder_of("compare"))) as page:
        for share, title in ((0, "32"), (0.2, "32 → 33"), (0.8, "33 → 32"), (0.45, "32 → 33")):
            page.mouse.click(*spot(page, "32", "33", share))
            expect(page.locator("#selection h3")).to_have_text(title)
        expect(page.locator("#selection tr", has_text="Capacity")).to_have_text("Capacity9000")


def test_on_a_phone_a_swipe_scrolls_and_a_tapped_link_shows_its_panel(browser, folder_of):
    with visit(browser, report_of(folder_of("cuts")), 390, 664, touch=True) as page:
        touches = page.context.new_cdp_session(page)
        for target in ("#map", "#chart-failures"):
            page.locator(target).evaluate("each => each.scrollIntoView({block: 'center'})")
            before = page.evaluate("scrollY")
            for kind, y in (("Start", 380), *(("Move", y) for y in range(370, 250, -10)), ("Cancel", None)):
                points = [] if y is None else [{"x": 200, "y": y}]
                touches.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
            until(lambda before=before: page.evaluate("scrollY") > before + 50, 20)
        page.locator("#map").evaluate("each => each.scrollIntoView({block: 'end'})")
        page.touchscreen.tap(*spot(page, "Berlin", "Leipzig", 0.3))
        expect(page.locator("#selection h3")).to_have_text("Berlin → Leipzig")
        expect(page.locator("#selection")).to_be_in_viewport(ratio=0.9)


def test_a_replay_shortens_its_names_and_marks_its_peak(browser, folder_of):
    with visit(browser, report_of(folder_of("long-day"))) as page:
        expect(page.locator("#table-0 .marked")).to_contain_text("20040301-1700worst")
        expect(page.locator("#table-0 .marked")).to_be_in_viewport()
        expect(page.locator("#chart-replay .annotation")).to_have_text("Worst at 20040301-1700")
    assert (
        "demandMatrix-abilene-zhang-5min-20040301-1700.xml"
        in (folder_of("long-day") / "replay.csv").read_text()
    )


@pytest.mark.parametrize(
    ("names", "short"),
    [
        (["08:00", "09:00"], []),
        (
            ["traffic-of-the-backbone-monday.csv", "traffic-of-the-backbone-morning.csv"],
            ["monday", "morning"],
        ),
        (
            ["matrix of 2024-03-01 08:00:00", "matrix of 2024-03-01 09:00:00"],
            ["2024-03-01 08:00:00", "2024-03-01 09:00:00"],
        ),
    ],
)
def test_short_names_stay_apart(names, short):
    assert list(short_names(names).values()) == short


def test_a_study_has_no_chart_of_all_zeros(folder_of):
    assert [chart["key"] for chart in contents_of(folder_of("cuts") / "report.html")["timelines"]] == [
        "failures",
        "hours",
    ]


def test_report_takes_the_folder_of_a_comparison(folder_of, tmp_path):
    folder = shutil.copytree(folder_of("compare"), tmp_path / "moved")
    before = contents_of(folder / "report.html")
    (folder / "report.html").unlink()
    cli("report", folder)
    after = contents_of(folder / "report.html")
    assert [after[key] == before[key] for key in ("routing", "detail", "tables", "network")] == [True] * 4
    # An earlier release kept neither the summaries nor the nodes.
    summary = json.loads((folder / "compare.json").read_text())
    (folder / "compare.json").write_text(
        json.dumps({key: summary[key] for key in summary if key != "results"})
    )
    (folder / "compare_nodes.csv").unlink()
    assert contents_of(evenflow.report(folder))["routing"]["table"] == before["routing"]["table"]
    (folder / "compare.json").write_text("[]")
    assert "compare again" in cli("report", folder, code=2).stderr


def test_a_report_works_in_firefox(folder_of, tmp_path):
    with firefox(tmp_path) as command:
        command("WebDriver:Navigate", url=report_of(folder_of("cuts")))
        query = command("WebDriver:FindElement", using="css selector", value="#query")
        command("WebDriver:ElementSendKeys", id=next(iter(query.values())), text="lei-mun\ue007")
        command("WebDriver:ElementClick", id=next(iter(command("WebDriver:GetActiveElement").values())))
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        shown = {
            selector: command("WebDriver:ExecuteScript", script=script, args=[selector])
            for selector in ("#tiles b", "#selection h3", "#map .textpoint", "#chart-failures .point")
        }
    assert (shown["#tiles b"][0], shown["#selection h3"]) == ("133.8%", ["Munich → Leipzig"])
    assert (len(shown["#map .textpoint"]), len(shown["#chart-failures .point"])) == (7, 18)
