"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from benchmarks.page import with_tables
from tests.support.commands import cli
from tests.support.instances import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
@pytest.mark.processes
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks(page):
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else [code]:
            if (
                line.startswith("evenflow ") and page.name != "README.md"
            ):  # A process would take a second more.
                cli(*shlex.split(line, comments=True)[1:])
            else:
                command = ["sh", "-ec", line] if language == "sh" else [sys.executable, "-c", line]
                done = subprocess.run(command, env=env, capture_output=True, text=True)
                assert done.returncode == 0, line + done.stderr
    ignored = {line.strip("/") for line in (ROOT / ".gitignore").read_text().splitlines()}
    assert {path.name for path in tmp_path.iterdir()} - {"examples"} <= ignored


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        text = (page.parent / file if file else page).read_text(errors="replace")
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
        ]


def test_a_benchmark_replaces_its_own_tables_and_nothing_else():
    page = "Text\n<!-- soak 2 -->\n| old |\n| rows |\n\n<!-- other 1 -->\n| kept |\n"
    assert with_tables(page, "soak", [["| a |"], ["| new |"]]) == page.replace("old |\n| rows", "new")


def test_deployment_files_parse_and_publish_only_grafana_on_loopback():
    compose = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())
    assert set(compose["services"]) == {"redis", "head", "worker", "prometheus", "grafana"}
    assert [port for part in compose["services"].values() for port in part.get("ports", ())] == [
        "127.0.0.1:3000:3000"
    ]
    mounts = [mount for part in compose["services"].values() for mount in part.get("volumes", ())]
    assert all((ROOT / "deploy" / mount.partition(":")[0]).is_file() for mount in mounts)
    kinds = [part["kind"] for part in yaml.safe_load_all((ROOT / "deploy" / "kuberay.yaml").read_text())]
    assert kinds == ["Deployment", "Service", "RayCluster"]
