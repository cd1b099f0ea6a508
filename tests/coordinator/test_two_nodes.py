"""A two-node Ray cluster, in network namespaces that this test makes and that reach nothing else."""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from coordinator.engines.ray.guard import QUIET, private_home
from tests.support.commands import Background, cli, python
from tests.support.instances import ROOT, TOWNS, TOWNS_OPTIMUM
from tests.support.servers import BINARY
from tests.support.waiting import until

HEAD, WORKER, REDIS = "10.77.0.1", "10.77.0.2", "10.77.0.3"
# `ray start`, told its address. It would otherwise learn it by asking the kernel for a route to the internet.
RAY = """
import os, sys
from ray._private import services
from ray.scripts.scripts import main
services.node_ip_address_from_perspective = lambda *_: sys.argv[-1].partition("=")[2]
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # Read already; this keeps its helpers from asking.
main()
"""


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


class Cluster:
    def __init__(self, stack):
        self.head, self.worker = (f"evenflow-{os.getpid()}-{name}" for name in ("head", "worker"))
        for space in (self.head, self.worker):
            try:
                ip(f"netns add {space}")
            except subprocess.CalledProcessError:
                pytest.skip("needs the right to make network namespaces")
            stack.callback(ip, f"netns delete {space}")
            stack.callback(self.lose, space)
        ip(f"link add wire netns {self.head} type veth peer name wire netns {self.worker}")
        for space, address in ((self.head, HEAD), (self.head, REDIS), (self.worker, WORKER)):
            ip(f"-n {space} address add {address}/24 dev wire")
            ip(f"-n {space} link set wire up")
            ip(f"-n {space} link set lo up")

    def start(self, folder):
        self.env = os.environ | QUIET | private_home(folder) | {"RAY_AUTH_TOKEN": secrets.token_hex(16)}
        self.env["RAY_AUTH_MODE"] = "token"
        self._spawn(
            self.head,
            BINARY,
            "--bind",
            REDIS,
            "--port",
            7000,
            "--requirepass",
            "word",
            "--save",
            "",
            "--dir",
            folder,
        )
        common = ("--block", "--num-cpus=1", "--object-store-memory=80000000", "--disable-usage-stats")
        head = ("--head", "--port=7001", "--include-dashboard=false", f"--temp-dir={folder}")
        for space, options in (
            (self.head, (*head, f"--node-ip-address={HEAD}")),
            (self.worker, (f"--address={HEAD}:7001", f"--node-ip-address={WORKER}")),
        ):
            log = folder / f"{space}.log"
            with log.open("w") as file:
                self._spawn(space, sys.executable, "-c", RAY, "start", *common, *options, stdout=file)
            until(lambda log=log: "Ray runtime started" in log.read_text())

    def _spawn(self, space, *command, stdout=subprocess.DEVNULL):
        """Run on a host of its own name, with no name server. `ip netns exec` keeps its mounts private."""
        named = (
            "unshare",
            "--uts",
            "sh",
            "-c",
            'mount --bind /dev/null /etc/resolv.conf; hostname "$0" && exec "$@"',
            HEAD if space == self.head else WORKER,
        )
        everything = map(str, ("ip", "netns", "exec", space, *named, *command))
        return subprocess.Popen(
            list(everything), env=self.env | {"PYTHONUNBUFFERED": "1"}, stdout=stdout, text=True
        )

    def lose(self, space):
        """Kill, by id, the processes in one of this test's namespaces."""

        def empty():
            pids = subprocess.check_output(["ip", "netns", "pids", space], text=True).split()
            for pid in pids:
                with contextlib.suppress(psutil.Error):
                    psutil.Process(int(pid)).kill()
            return not pids

        until(empty)


@pytest.fixture
def cluster():
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        cluster.start(Path(folder))
        yield cluster


@pytest.mark.processes
@pytest.mark.large
def test_a_run_spans_two_nodes_and_survives_a_partition_and_the_loss_of_one(cluster, tmp_path):
    def hosts(status):
        return {actor["host"] for actor in status["actors"]}

    def healed(optimum, on):
        status = run.converged(lambda status: hosts(status) == on)
        assert status["value"] == pytest.approx(optimum, rel=1.1e-3)
        return status

    arguments = (*TOWNS, "--actors", 2, "--watch", "--ray", f"{HEAD}:7001", "--out", tmp_path)
    place = {"redis": f"redis://:word@{REDIS}:7000", "prefix": ("ip", "netns", "exec", cluster.head)}
    both = {HEAD, WORKER}
    with Background(*arguments, **place, env=cluster.env) as run:
        far = next(actor for actor in healed(TOWNS_OPTIMUM, both)["actors"] if actor["host"] == WORKER)
        run.send("kill", far["id"])
        far = run.converged(lambda status: status["actors"][far["id"]]["restarts"] == 1)["actors"][far["id"]]
        assert far["host"] == WORKER

        ip(f"-n {cluster.worker} route add blackhole {REDIS}")
        run.send("demand", "--scale", 2)
        healed(2 * TOWNS_OPTIMUM, {HEAD})
        ip(f"-n {cluster.worker} route delete blackhole {REDIS}")
        until(lambda: not psutil.pid_exists(far["pid"]))

        run.send("pause", 0, "--seconds", 200)  # Its replacement goes to the other node.
        healed(2 * TOWNS_OPTIMUM, both)
        cluster.lose(cluster.worker)
        run.send("demand", "--scale", 0.5)
        healed(TOWNS_OPTIMUM, {HEAD})
        run.send("stop")
        run.finish(0)
    cli("verify", *TOWNS, "--result", tmp_path)


@pytest.mark.processes
@pytest.mark.large
def test_a_protected_cluster_can_be_joined_after_a_local_run(cluster):
    code = f"""
        import evenflow
        from tests.support.instances import towns

        for place in ({{}}, {{"ray": "{HEAD}:7001", "redis": "redis://:word@{REDIS}:7000"}}):
            with evenflow.launch(towns(), actors=1, **place) as run:
                print(run.wait(120).status)
    """
    printed = python(code, prefix=("ip", "netns", "exec", cluster.head), env=cluster.env, cwd=ROOT)
    assert printed.split() == ["converged"] * 2
