import contextlib
import csv
import json
import os
import pty
import subprocess

import pytest

from tests.support.commands import COMMAND, cli, cli_json
from tests.support.instances import EXAMPLES, TOWNS, TOWNS_OPTIMUM
from tests.support.servers import free_port

HEADERS = {
    "links.csv": "link,id,source,target,capacity,flow,utilization,price",
    "commodities.csv": "commodity,source,target,demand,routed",
    "paths.csv": "commodity,source,target,flow,split,nodes,links",
    "metrics.csv": "seconds,value,bound,gap,potential",
}


def test_solve_writes_a_result_that_verify_accepts_until_it_is_changed(tmp_path):
    summary = cli_json("solve", *TOWNS, "--scale", 1.5, "--out", tmp_path)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["bound"] <= 1.5 * TOWNS_OPTIMUM * (1 + 1e-9) <= summary["value"] * (1 + 2e-9)
    assert (summary["format"], summary["engine"], summary["offered"]) == (1, "threads", 292.5)
    assert list(summary["seconds"]) == ["read", "start", "solve", "total"]
    assert all((tmp_path / name).read_text().startswith(header) for name, header in HEADERS.items())
    assert "--scale 1.5" in cli("verify", *TOWNS[:2], "--result", tmp_path).stdout
    assert (
        "commodities.csv line 2" in cli("verify", *TOWNS, "--scale", 2, "--result", tmp_path, code=1).stderr
    )
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"value": 0.5}))
    assert not cli_json("verify", *TOWNS, "--result", tmp_path, code=1)["valid"]


def test_verify_holds_a_result_to_its_whole_path_set(tmp_path):
    cli("solve", *TOWNS, "--k-paths", 1, "--out", tmp_path)
    cli("verify", *TOWNS, "--result", tmp_path)
    assert "bound is" in cli("verify", *TOWNS, "--k-paths", 3, "--result", tmp_path, code=1).stderr


def test_a_results_paths_serve_as_tunnels(tmp_path):
    first = cli_json("solve", *TOWNS, "--out", tmp_path / "a")
    tunnels = ("--tunnels", tmp_path / "a" / "paths.csv")
    assert cli_json("solve", *TOWNS, *tunnels, "--out", tmp_path / "b")["value"] <= first["value"] * 1.001
    assert cli_json("verify", *TOWNS, *tunnels, "--result", tmp_path / "b")["taken_from_summary"] == []
    assert "as paths.csv lists them" in cli("verify", *TOWNS, "--result", tmp_path / "b").stdout


def test_verify_follows_live_changes(tmp_path):
    (tmp_path / "f.toml").write_text('fault = [{kind = "link", link = "mill-bridge", capacity = 0}]')
    done = cli("solve", *TOWNS, "--faults", tmp_path / "f.toml", "--out", tmp_path / "out")
    assert "recovered in" in done.stderr
    assert "live changes (1)" in cli("verify", *TOWNS, "--result", tmp_path / "out").stdout


def test_the_summary_for_people():
    done = cli("solve", *TOWNS)
    for words in ("Congestion    62.5", "Bound", "ECMP", "Busiest links", "Mill > Bridge", "Converged"):
        assert words in done.stdout
    assert "\x1b" not in done.stderr


def test_progress_is_live_on_a_terminal():
    ours, theirs = pty.openpty()
    arguments = [*COMMAND, "solve", *TOWNS, "--faults", EXAMPLES / "faults.toml", "--json"]
    process = subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            screen += chunk
    assert json.loads(process.communicate()[0])["status"] == "converged"
    assert b"\x1b[2K" in screen
    assert b"congestion" in screen


def test_stopping_short_exits_3_with_a_result(tmp_path):
    summary = cli_json("solve", *TOWNS, "--rule", "greedy", "--time-limit", 0.2, "--out", tmp_path, code=3)
    assert summary["status"] == "time-limit"
    cli("verify", *TOWNS, "--result", tmp_path)
    assert len(list(csv.reader((tmp_path / "metrics.csv").read_text().splitlines()))) > 1


def test_inspect():
    facts = cli_json("inspect", "topohub:topozoo/Geant2012")
    assert (facts["nodes"], facts["commodities"]) == (37, 0)
    assert any("all get 1" in warning for warning in facts["warnings"])
    assert "no path for 4 commodities" in cli("inspect", *TOWNS[:2]).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "missing.csv"), "missing.csv: no such file"),
        (("run", EXAMPLES / "ring.json", TOWNS[1]), 'line 2: node "Harbour" is not in the network'),
        (("solve", *TOWNS, "--out", TOWNS[0]), "is a file"),
        (("run", *TOWNS, "--redis", "redis://:hunter2@127.0.0.1:{port}"), "redis://:***@127.0.0.1"),
        (("run", *TOWNS, "--redis", "hunter2@127.0.0.1:{port}"), "is not a Redis URL"),
        (("run", *TOWNS, "--ray", "127.0.0.1:{port}"), "start the cluster"),
        (("verify", *TOWNS, "--result", EXAMPLES), "is not a result"),
        (("status", "nobody"), 'no run named "nobody"'),
        (("link", "nobody", "edge"), "--capacity"),
    ],
)
def test_bad_input_exits_2(arguments, message):
    done = cli(*(str(argument).replace("{port}", str(free_port())) for argument in arguments), code=2)
    assert message in done.stderr
    assert "hunter2" not in done.stdout + done.stderr


def test_help_loads_no_numerical_library():
    done = cli("run", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "actors" in done.stdout
    assert not [name for name in ("numba", "scipy", "numpy") if name in done.stderr]
