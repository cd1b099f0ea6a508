"""Plans of changes, judged by routers that are worked out in exact fractions."""

import json
import random
from pathlib import Path

import pytest

import evenflow
from tests.support import single_changes
from tests.support.commands import cli, cli_json
from tests.support.instances import EXAMPLES
from tests.support.routers import Link, Routers, backbone, write_csv, write_inputs, write_policies

SEEDS = [pytest.param(seed, marks=[pytest.mark.large] * (seed >= 3)) for seed in range(100)]


def cables(*rows):
    """Links both ways, from rows of two ends, a capacity, a weight and perhaps a delay."""
    return [
        Link(a + b, *ends, capacity, weight, *(delay or [1]))
        for a, b, capacity, weight, *delay in rows
        for ends in ((a, b), (b, a))
    ]


def tuned(folder, links, demands, **options):
    problem = evenflow.read(*write_inputs(folder, links, demands))
    plan = evenflow.tune(problem, **options)
    today = {name: options[name] for name in ("policies", "weights") if name in options}
    assert evenflow.verify(problem, plan, matrices=options.get("matrices"), **today).problems == []
    return plan


def after(rows, links, policies=None):
    """The links and the policies once these rows of changes.csv are pushed."""
    today, links, policies = links, list(links), dict(policies or {})
    for row in rows:
        if row["kind"] == "policy":
            policies[row["source"], row["target"]] = row["new"].split(" > ") if row["new"] else ()
            continue
        own = [at for at, link in enumerate(today) if link.id == today[int(row["link"])].id]
        for at in own if len({today[at].weight for at in own}) == 1 else [int(row["link"])]:
            assert links[at].weight == int(row["old"])
            links[at] = links[at]._replace(weight=int(row["new"]))
    return links, policies


def levels(links, policies, matrices, failures=((),), drained=()):
    """Each link's worst utilization, the highest first."""
    cases = [
        Routers(links, down, drained, policies).utilizations(each) for down in failures for each in matrices
    ]
    return sorted(map(max, zip(*cases, strict=True)), reverse=True)


@pytest.mark.parametrize("survive", [None, "links"])
@pytest.mark.parametrize("seed", SEEDS)
def test_one_change_is_the_best_of_all(seed, survive, tmp_path):
    links, demands = backbone(seed, nodes=5 + seed % 3, chords=2 + seed % 4)
    for limit, best in (
        ("max_policies", single_changes.best_policy),
        ("max_weights", single_changes.best_weight),
    ):
        plan = tuned(tmp_path, links, demands, survive=survive, **{limit: 1})
        assert plan.value == pytest.approx(best(links, demands, survive), rel=1e-8)


@pytest.mark.parametrize("seed", SEEDS[:30])
def test_each_step_is_as_stated_no_worse_than_today_and_needed(seed, tmp_path):
    draw, (links, demands) = random.Random(seed), backbone(seed + 100, nodes=9, pairs=30)
    matrices = [{pair: draw.randint(0, 30) for pair in demands} for _ in range(1 + seed % 3)]
    names, drained = sorted({link.source for link in links}), ["r3"] * (seed % 4 == 1)
    today = {pair: draw.sample([each for each in names if each not in pair], 3) for pair in list(demands)[:3]}
    failures = single_changes.scenarios(links, seed % 2)
    files = [
        write_csv(tmp_path / f"m{at}.csv", ("source", "target", "demand"), [(*p, a) for p, a in each.items()])
        for at, each in enumerate(matrices)
    ]
    problem = evenflow.read(write_inputs(tmp_path, links, demands)[0], drain=drained)
    options = {"max_policies": seed % 3 * 2, "max_weights": (3, 0, 1)[seed % 3], "seed": seed}
    given = {"matrices": files, "policies": write_policies(tmp_path, today)}
    plan = evenflow.tune(problem, survive="links" if seed % 2 else None, **given, **options)
    assert evenflow.verify(problem, plan, **given).problems == []

    def under(rows):
        return levels(*after(rows, links, today), matrices, failures, drained)

    steps = [under(plan.rows[:count])[0] for count in range(len(plan.rows) + 1)]
    assert steps == pytest.approx([plan.before, *(row["congestion"] for row in plan.rows)])
    assert plan.bound <= plan.value == pytest.approx(steps[-1])
    assert max(steps) <= plan.before * (1 + 1e-9) or "no order was found" in str(plan.summary["warnings"])
    whole = [round(each, 9) for each in under(plan.rows)]
    for row in plan.rows:
        assert [round(each, 9) for each in under([other for other in plan.rows if other != row])] > whole


DETOUR = cables(("a", "b", 10, 1), ("a", "c", 10, 1), ("c", "b", 10, 1), ("b", "d", 100, 1))
CROWDED = {("a", "b"): 5, ("a", "d"): 4}


def test_it_goes_on_to_the_next_link_if_the_worst_cannot_be_helped(tmp_path):
    links, demands = [*DETOUR, *cables(("d", "e", 10, 1))], CROWDED | {("d", "e"): 12, ("e", "d"): 11}
    for options, reached in (({}, 0.5), ({"max_policies": 1}, 0.5), ({"max_weights": 1}, 0.45)):
        plan = tuned(tmp_path, links, demands, **options)
        assert (plan.before, plan.value, len(plan.rows)) == (pytest.approx(1.2), pytest.approx(1.2), 1)
        assert levels(*after(plan.rows, links), [demands])[:3] == pytest.approx([1.2, 1.1, reached])
        assert f"the worst link goes from 90% to {reached:.0%}" in repr(plan)


def test_helping_the_next_link_makes_no_case_worse_than_that_link():
    problem = evenflow.read(EXAMPLES / "backbone.csv", undirected=True)
    plan = evenflow.tune(problem, matrices=EXAMPLES / "backbone-day.csv", max_policies=3, survive="links")
    others = plan.summary["tune"]["others_after"]
    assert plan.value == pytest.approx(plan.before)
    assert others < 0.9 * plan.summary["tune"]["others_before"]
    assert all(row["congestion"] <= max(row["before"], others) + 1e-8 for row in plan.table("cases"))


def test_a_network_that_cannot_be_helped_gets_an_empty_plan_that_opens_again(tmp_path):
    plan = tuned(tmp_path, cables(("a", "b", 10, 1)), {("a", "b"): 5}, max_policies="all", max_weights="all")
    plan.save(tmp_path / "plan")
    assert (plan.rows, plan.value, plan.bound) == ([], 0.5, pytest.approx(0.5))
    page = (tmp_path / "plan/report.html").read_text()
    assert evenflow.report(tmp_path / "plan").read_text() == page
    assert "No change was found" in page


def test_a_harmful_policy_is_removed_and_one_without_traffic_stays(tmp_path):
    today = write_policies(tmp_path, {("a", "d"): ["c"], ("d", "a"): ["c"]})
    plan = tuned(tmp_path, DETOUR, {("a", "d"): 5, ("a", "c"): 4}, policies=today)
    assert [(row["source"], row["old"], row["new"]) for row in plan.rows] == [("a", "c", "")]
    assert plan.table("policies") == [{"source": "d", "target": "a", "waypoints": "c"}]


@pytest.mark.parametrize("limit", ["max_policies", "max_weights"])
@pytest.mark.parametrize("most", [1, "all"])
def test_no_change_takes_a_demand_over_its_limit_on_delay(limit, most, tmp_path):
    links, demands = backbone(7, pairs=30)
    plans = [
        tuned(tmp_path, links, demands, survive="links", max_stretch=x, **{limit: most}) for x in (None, 1.3)
    ]
    late = [0, 0]
    for down in single_changes.scenarios(links, True):
        today, quickest = (
            Routers(links, down),
            Routers([k._replace(weight=k.delay + 1e-9) for k in links], down),
        )
        for at, plan in enumerate(plans):
            changed, policies = after(plan.rows, links)
            routers = Routers(changed, down, policies=policies)
            for pair in filter(today.legs, demands):
                least = quickest.distances(pair[1])[pair[0]]
                late[at] += routers.delay(pair) > max(1.3 * least, today.delay(pair))
    assert late[0] > late[1] == 0


def test_listed_cases_take_one_direction_down(tmp_path):
    network, _ = write_inputs(tmp_path, DETOUR, CROWDED)
    files = [
        write_csv(tmp_path / f"m{at}.csv", ("source", "target", "demand"), [("b", "a", amount)])
        for at, amount in enumerate((3, 7))
    ]
    cases = write_csv(tmp_path / "cases.csv", ("matrix", "down"), [(0, ""), (1, "0 2")])
    found = cli_json("tune", network, *files, "--cases", cases, "--out", tmp_path / "plan")
    assert (found["value"], found["tune"]["cases"], found["warnings"]) == (pytest.approx(0.7), 2, [])
    assert cli_json("verify", network, *files, "--result", tmp_path / "plan")["valid"]
    again = evenflow.tune(evenflow.read(network), matrices=files, cases=tmp_path / "plan/cases.csv")
    assert [(row["matrix"], row["down"]) for row in again.table("cases")] == [(0, ""), (1, "0 2")]
    write_csv(cases, ("matrix", "down"), [(0, ""), (2, "")])
    with pytest.raises(
        evenflow.InputError, match=r'cases\.csv line 3: matrix "2" is not a whole number from 0 to 1'
    ):
        evenflow.tune(evenflow.read(network), matrices=files, cases=cases)


def test_shared_capacities_and_preloads_count(tmp_path):
    rows = [("a", "b", 10, 1), ("a", "c", 10, 3), ("c", "b", 10, 0)]
    network = write_csv(tmp_path / "n.csv", ("source", "target", "capacity", "preload"), rows)
    demands = write_csv(tmp_path / "m.csv", ("source", "target", "demand"), [("a", "b", 5), ("b", "a", 2)])
    problem = evenflow.read(network, demands, undirected=True)
    plan = evenflow.tune(problem, shared_capacity=True)
    today = evenflow.solve(problem, routing="igp", shared_capacity=True)
    assert (plan.before, plan.value) == pytest.approx((today.value, 0.6))
    assert evenflow.verify(problem, plan).problems == []


def test_a_seed_repeats_a_plan_and_the_files_give_its_routing(tmp_path):
    files = write_inputs(tmp_path, *backbone(3, nodes=10, pairs=50))
    flags = ("--max-policies", 3, "--max-weights", 2, "--seed", 4)
    found = cli_json("tune", *files, *flags, "--out", tmp_path / "plan")
    problem = evenflow.read(*files)
    assert evenflow.tune(problem, max_policies=3, max_weights=2, seed=4).rows == found["rows"] != []
    routing = {name: tmp_path / f"plan/{name}.csv" for name in ("policies", "weights")}
    pushed = evenflow.solve(problem, **routing)
    assert (pushed.value, pushed.summary["warnings"]) == (pytest.approx(found["value"]), [])
    assert "Valid" in cli("verify", *files, "--result", tmp_path / "plan").stdout


def test_a_time_limit_ends_the_search_with_a_sound_plan(tmp_path):
    plan = tuned(tmp_path, *backbone(3, nodes=10, pairs=50), time_limit=1e-6)
    assert "ended by --time-limit" in repr(plan)


def alter(path, row, column, change):
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    rows[row][header.index(column)] = change(rows[row][header.index(column)])
    write_csv(path, header, rows)


def test_verify_refuses_an_altered_plan(tmp_path):
    problem = evenflow.read(*write_inputs(tmp_path, *backbone(3, nodes=10, pairs=50)))
    plan, folder = evenflow.tune(problem, max_policies=2, max_weights=1, survive="links"), tmp_path / "plan"

    def more(cell):
        return f"{float(cell) + 1:g}"

    def summary(change):
        change(found := json.loads((folder / "summary.json").read_text()))
        (folder / "summary.json").write_text(json.dumps(found))

    weight = next(at for at, row in enumerate(plan.rows) if row["kind"] == "weight")
    for damage, problem_text in (
        (lambda: alter(folder / "weights.csv", 0, "weight", more), "weight"),
        (lambda: (folder / "policies.csv").write_text("source,target,waypoints\n"), "csv"),
        (lambda: alter(folder / "changes.csv", 0, "congestion", more), "changes.csv line 2: congestion"),
        (lambda: alter(folder / "changes.csv", weight, "old", lambda _: "77"), "today's weights"),
        (lambda: alter(folder / "cases.csv", 1, "down", lambda _: ""), "does not list the cases"),
        (lambda: alter(folder / "cases.csv", 2, "before", more), "cases.csv line 4: before"),
        (lambda: summary(lambda found: found.update(before=9.0)), "before is"),
        (lambda: summary(lambda found: found.update(value=found["bound"] / 2)), "value is"),
        (lambda: summary(lambda found: found.update(bound=found["bound"] / 2)), "bound is"),
        (lambda: summary(lambda found: found["settings"].update(max_policies=0)), "max_policies"),
        (lambda: summary(lambda found: found["settings"].update(max_segments=1)), "more segments"),
    ):
        plan.save(folder)
        damage()
        assert problem_text in evenflow.verify(problem, folder).problems[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_policies": 0}, "nothing may change"),
        ({"max_policies": "some"}, "--max-policies"),
        ({"max_segments": 0}, "--max-segments"),
        ({"survive": "link"}, 'survive "link" is no file'),
        ({"survive": "links", "cases": Path("x")}, "drop one"),
        ({"max_weights": 1}, r"a > b \(ab\) has 0.5, which is no whole number"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    problem = evenflow.read(*write_inputs(tmp_path, cables(("a", "b", 10, 0.5)), {("a", "b"): 5}))
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.tune(problem, **options)
