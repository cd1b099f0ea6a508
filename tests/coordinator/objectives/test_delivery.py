import csv

import pytest

import evenflow
from coordinator.objectives.checks.result import verify
from flowmodel.results.loading import Damaged
from tests.support.commands import cli, cli_json
from tests.support.instances import EVERY_KIND, OPTIMA, TOWNS, repetita, towns


def at_90_percent(name):
    return evenflow.read(*repetita(name), scale=0.9 / OPTIMA[name])


def check_delivery(result, folder, on_paths=0.97):
    """Converged, accepted by `verify`, and conserved for every commodity by the files alone."""
    assert (result.status, result.bound) == ("converged", 1)
    assert result.value >= 0.99
    result.save(folder)
    assert verify(result._outcome.problem, folder).value == pytest.approx(result.value)
    for row in csv.DictReader((folder / "commodities.csv").read_text().splitlines()):
        assert float(row["injected"]) == pytest.approx(
            float(row["delivered"]) + float(row["backlog"]), rel=1e-9
        )
    assert result.summary["routed"] >= on_paths * (result.summary["offered"] - result.summary["unroutable"])


@pytest.mark.parametrize("name", ["Abilene", "Geant2012", "Deltacom"])
@pytest.mark.large
def test_momentum_delivers_at_90_percent_load(name, tmp_path):
    result = evenflow.solve(at_90_percent(name), "delivery")
    check_delivery(result, tmp_path)
    assert name != "Geant2012" or result.summary["ticks"] <= 2000


@pytest.mark.parametrize("rule", ["momentum", "exponential", "static", "packets"])
@pytest.mark.parametrize("capacities", [None, "random", "adversary"])
def test_every_rule_delivers(rule, capacities, tmp_path):
    problem = evenflow.read(*TOWNS[:2], undirected=True, scale=0.8)
    check_delivery(evenflow.solve(problem, "delivery", rule=rule, capacities=capacities, actors=2), tmp_path)


@pytest.mark.parametrize("rule", ["momentum", "exponential"])
def test_every_fault_is_survived(rule, tmp_path):
    (tmp_path / "faults.toml").write_text(EVERY_KIND.replace("scale = 2", "scale = 0.5"))
    result = evenflow.solve(towns(), "delivery", rule=rule, faults=tmp_path / "faults.toml", actors=3)
    check_delivery(result, tmp_path / "out")
    assert all(fault["recovery"] for fault in result.summary["faults"])


@pytest.mark.usefixtures("ray")
@pytest.mark.large
def test_a_router_an_actor_on_ray_through_kills_and_a_wipe(tmp_path):
    problem = at_90_percent("Abilene")
    with evenflow.launch(problem, "delivery", actors="each") as run:
        first = run.wait(120)
        check_delivery(first, tmp_path)
        assert first.summary["actors"] == 11
        run.inflict("kill", share=0.3)
        run.inflict("demand", scale=0.9)
        killed = run.wait(120)
        # Just after demand falls, part of what arrives comes out of queues, and so is on no path.
        check_delivery(killed, tmp_path, on_paths=0.8)
        assert killed.summary["delivered"] > first.summary["delivered"]
        run.inflict("wipe")
        check_delivery(run.wait(120), tmp_path)


def test_a_trace_is_followed_to_its_end(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text(
        "tick,link,capacity\n50,mill-bridge,0\n250,quarry-orchard,200\n250,mill-quarry,200\n250,orchard-summit,200\n250,bridge-orchard,90\n"
    )
    arguments = ("--objective", "delivery", "--capacities", trace, "--out", tmp_path / "out")
    assert cli_json("solve", *TOWNS, *arguments)["ticks"] >= 350
    assert "delivering" in cli("verify", *TOWNS, "--result", tmp_path / "out").stdout
    links = evenflow.load(tmp_path / "out").to_networkx()
    assert links["Mill"]["Bridge"]["flow"] == 0
    assert links["Quarry"]["Orchard"]["flow"] > 100
    header = (tmp_path / "out" / "metrics.csv").read_text().partition("\n")[0]
    assert "potential,backlog,largest_queue,delivered_rate,mean_delay" in header


@pytest.mark.parametrize("rule", ["momentum", "exponential"])
def test_overload_is_reported_with_those_who_fall_behind(rule, tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity\na,b,1\nb,c,10\n")
    (tmp_path / "demands.csv").write_text("source,target,demand\na,b,2\nb,c,3\n")
    files = (tmp_path / "links.csv", tmp_path / "demands.csv")
    text = cli(
        "solve", *files, "--objective", "delivery", "--rule", rule, "--out", tmp_path / "out", code=3
    ).stdout
    for words in ("Overloaded", "at least 2 times the capacity", "falling behind, 1 commodity: a > b (50%)"):
        assert words in text
    cli("verify", *files, "--result", tmp_path / "out")


def test_verify_rejects_traffic_that_vanished(tmp_path):
    result = evenflow.solve(towns(), "delivery")
    result._outcome.by_commodity["backlog"][0] *= 0.5
    result.save(tmp_path)
    with pytest.raises(Damaged, match="injected is"):
        verify(towns()._model, tmp_path)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("delivery", {"k_paths": 2}, "--k-paths is not an option"),
        ("delivery", {"epsilon": 0.5}, "under 0.5"),
        ("delivery", {"capacities": "random:1"}, "leaves no link up"),
        ("delivery", {"capacities": TOWNS[0]}, 'no column "tick"'),
        ("congestion", {"capacities": "random"}, "--capacities is not an option"),
    ],
)
def test_bad_options_are_named(objective, options, message):
    with pytest.raises(evenflow.InputError, match=message):
        evenflow.solve(towns(), objective, **options)
