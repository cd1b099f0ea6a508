"""The brief."""

import re

import networkx as nx
import pytest

import evenflow
from tests.support.browser import unreadable, violations, visit
from tests.support.commands import cli
from tests.support.gallery import MAKERS, SCRIPT, awkward
from tests.support.instances import ROOT


def sheets(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True)))


def sentences(path):
    return re.findall('class="sentence">(.*)</p>', path.read_text())


def test_the_brief_of_the_planning_tutorial_is_one_page_that_a_manager_can_act_on(
    browser, folder_of, tmp_path
):
    folders, out = map(folder_of, ("today", "cuts", "plan", "order")), tmp_path / "brief.html"
    cli("report", *folders, "--brief", "--currency", "EUR", "--out", out)
    with visit(browser, out.as_uri()) as page:
        today, danger, advice = page.locator(".sentence").all_inner_texts()
        assert "Leipzig to Munich, is 74% full at 17:00" in today
        assert "Of 9 failures studied, 3 would fill a link beyond 80%" in danger
        assert "with nothing down from 74% to 52%; an order of 2 modules, costing 50,000 EUR" in advice
        risks, actions = (page.locator(f"#{name} tr").all_inner_texts()[1:] for name in ("risks", "actions"))
        assert [risk.split("\t")[-1] for risk in risks] == [
            f"{each}% full" for each in (134, 134, 100.3, 78, 76)
        ]
        assert "Munich to Leipzig needs 53.5 Gbit/s and has 40 Gbit/s" in risks[0]
        assert [action.split("\t")[-1] for action in actions] == [
            *["none"] * 3,
            *["25,000 EUR"] * 2,
            "50,000 EUR",
        ]
        assert not re.search(
            r"(?i)\b(gap|bound|solver|descent|actors?)\b|--", page.inner_text("main").rpartition("Made by")[0]
        )
        assert (sheets(page), page.locator("svg").count(), violations(page), unreadable(page)) == (
            1,
            1,
            [],
            [],
        )
        page.set_viewport_size({"width": 390, "height": 844})
        assert unreadable(page) == []


@pytest.mark.parametrize("name", MAKERS)
def test_every_kind_of_folder_has_a_brief(name, folder_of, tmp_path):
    written = sentences(evenflow.report(folder_of(name), brief=True, out=tmp_path))
    assert len(written) == 3
    assert not re.search(
        r"\b(nan|None|inf)\b|[{}]", (tmp_path / "brief.html").read_text().partition("<main>")[2]
    )
    assert ("51.3% of the demand was not routed" in (tmp_path / "brief.html").read_text()) == (
        name == "cut-off"
    )


def test_stored_results_have_briefs(tmp_path):
    for folder in (ROOT / "tests" / "stored").glob("format-*"):
        assert len(sentences(evenflow.report(folder, brief=True, out=tmp_path))) == 3


def test_long_names_and_long_plans_keep_to_one_page(browser, tmp_path):
    graph = nx.relabel_nodes(
        nx.lollipop_graph(7, 2), lambda node: f"Western Data Centre of Warwickshire, Hall {node}"
    )
    problem = evenflow.Problem.from_networkx(graph, gravity=60, capacity=1)
    studies = {
        "a": evenflow.failures(problem, routing="igp"),
        "b": evenflow.upgrade(problem, module="1:1234567", routing="igp", survive="links"),
        "c": evenflow.tune(problem, max_policies=9),
    }
    for name, study in studies.items():
        study.save(tmp_path / name)
    path = evenflow.report(
        *(tmp_path / name for name in studies), brief=True, out=tmp_path, currency="dollars"
    )
    with visit(browser, path.as_uri(), 680) as page:
        assert "further steps of this plan" in page.inner_text("#actions")
        assert f"{studies['b'].summary['value']:,.0f} dollars" in page.inner_text(".total")
        assert "has no path" in page.locator("#risks tr").nth(1).inner_text()
        assert sheets(page) == 1
        page.emulate_media(media="print")
        assert page.locator("figure").bounding_box()["height"] > 80


def test_names_stay_text_and_other_files_stay_whole(browser, folder_of, tmp_path):
    evenflow.solve(awkward()).save(tmp_path / "result")
    with visit(browser, evenflow.report(tmp_path / "result", brief=True, out=tmp_path).as_uri()) as page:
        assert SCRIPT[:30] in page.inner_text("#risks")
    with pytest.raises(evenflow.InputError, match="is no brief"):
        evenflow.report(tmp_path / "result", brief=True, out=tmp_path / "result" / "links.csv")
    with pytest.raises(evenflow.InputError, match="are of different networks"):
        evenflow.report(tmp_path / "result", folder_of("today"), brief=True, out=tmp_path)
    with pytest.raises(evenflow.InputError, match="add --brief"):
        evenflow.report(tmp_path / "result", out=tmp_path)
