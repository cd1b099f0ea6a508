"""Real FRR routers, each in a network namespace of its own, which has no way out of the laboratory."""

import contextlib
import json
import shutil
import subprocess
import tempfile
import uuid
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support.waiting import until

DAEMONS = Path("/usr/lib/frr")


class Cable(NamedTuple):
    a: str
    b: str
    metrics: tuple[int, int]
    bits: float
    microseconds: int


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


class Laboratory:
    """Router k has the address 10.0.0.k and the SID k. Cable c is the interface `e{c}` at both ends.

    A kernel without MPLS refuses labelled routes, so next hops are those to 10.0.1.k, which has no SID.
    """

    def __init__(self, protocol, cables):
        self.protocol, self.cables = protocol, cables
        self.numbers = {name: at for at, name in enumerate(sorted({e for c in cables for e in c[:2]}), 1)}
        self._prefix, self._undo = f"ef{uuid.uuid4().hex[:6]}", contextlib.ExitStack()

    def __enter__(self):
        if not (DAEMONS / "zebra").exists():
            pytest.skip("FRR is not installed")
        with self._undo as undo:
            self._folder = Path(undo.enter_context(tempfile.TemporaryDirectory(prefix="frr-")))
            shutil.chown(self._folder, "frr", "frr")
            self._wire()
            for name in self.numbers:
                self._start(name)
            self._advertise_links()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def show(self, name, command):
        return self._vtysh(name, "-c", command).stdout

    def push(self, name, file):
        self._vtysh(name, "-f", file)

    def next_hops(self, name):
        """The cables on which the router's kernel forwards to each other router."""
        routes = {route["dst"]: route for route in json.loads(ip("-n", self._space(name), "-j", "route"))}
        return {
            other: {int(hop["dev"][1:]) for hop in route.get("nexthops", [route])}
            for other, number in self.numbers.items()
            if other != name and (route := routes.get(f"10.0.1.{number}"))
        }

    def _space(self, name):
        return f"{self._prefix}-{self.numbers[name]}"

    def _wire(self):
        for name, number in self.numbers.items():
            try:
                ip("netns", "add", self._space(name))
            except subprocess.CalledProcessError:
                pytest.skip("this user lacks the right to make network namespaces")
            self._undo.callback(ip, "netns", "delete", self._space(name))
            for address in (f"10.0.0.{number}/32", f"10.0.1.{number}/32"):
                ip("-n", self._space(name), "address", "add", address, "dev", "lo")
            ip("-n", self._space(name), "link", "set", "lo", "up")
        for at, cable in enumerate(self.cables):
            near, far = map(self._space, cable[:2])
            ip("link", "add", f"e{at}", "netns", near, "type", "veth", "peer", f"e{at}", "netns", far)
            for host, space in enumerate((near, far), 1):
                ip("-n", space, "address", "add", f"10.1.{at}.{host}/30", "dev", f"e{at}")
                ip("-n", space, "address", "add", f"fd00:{at}::{host}/64", "dev", f"e{at}", "nodad")
                ip("-n", space, "link", "set", f"e{at}", "up")

    def _start(self, name):
        (home := self._folder / str(self.numbers[name])).mkdir()
        shutil.chown(home, "frr", "frr")
        (home / "vtysh.conf").touch()
        for daemon, text in (("zebra", self._links(name)), (f"{self.protocol}d", self._routing(name))):
            (home / f"{daemon}.conf").write_text(f"hostname {name}\n{text}")
            files = ("-f", home / f"{daemon}.conf", "-i", home / f"{daemon}.pid", "-z", home / "zserv")
            command = (DAEMONS / daemon, *files, "--vty_socket", home, "--vty_port", "0")
            with (home / f"{daemon}.log").open("w") as log:
                process = subprocess.Popen(
                    ["ip", "netns", "exec", self._space(name), *command], stdout=log, stderr=log
                )
            self._undo.callback(process.wait)
            self._undo.callback(process.kill)
            until((home / f"{daemon}.vty").exists, 60)

    def _advertise_links(self):
        """FRR may never advertise a link whose neighbour comes up just as it first tries, so this waits."""
        for name in self.numbers:
            until(partial(self._has_all_neighbours, name), 120, 1)
        router = "router ospf" if self.protocol == "ospf" else "router isis lab"
        for name, number in self.numbers.items():
            lines = ("configure", router, "mpls-te on", f"mpls-te router-address 10.0.0.{number}")
            self._vtysh(name, *(word for line in lines for word in ("-c", line)))

    def _has_all_neighbours(self, name):
        command, state = ("ip ospf", "Full") if self.protocol == "ospf" else ("isis", " Up ")
        return self.show(name, f"show {command} neighbor").count(state) == len(self._ends_at(name))

    def _vtysh(self, name, *words):
        home = self._folder / str(self.numbers[name])
        command = ["vtysh", "--vty_socket", home, "--config_dir", home, *words]
        return subprocess.run(command, capture_output=True, text=True, check=True)

    def _ends_at(self, name):
        return [(at, cable, cable.b == name) for at, cable in enumerate(self.cables) if name in cable[:2]]

    def _links(self, name):
        return "".join(
            f"interface e{at}\n link-params\n  enable\n  max-bw {cable.bits / 8:g}\n"
            f"  delay {cable.microseconds}\n exit-link-params\nexit\n"
            for at, cable, _ in self._ends_at(name)
        )

    def _routing(self, name):
        number = self.numbers[name]
        loopback = f"10.0.0.{number}"
        segments = (
            " segment-routing on\n segment-routing node-msd 8\n"
            f" segment-routing prefix {loopback}/32 index {number}\n"
        )
        if self.protocol == "ospf":
            ports = "".join(
                f"interface e{at}\n ip ospf area 0\n ip ospf network point-to-point\n"
                f" ip ospf hello-interval 2\n ip ospf cost {cable.metrics[end]}\nexit\n"
                for at, cable, end in self._ends_at(name)
            )
            return (
                f"{ports}interface lo\n ip ospf area 0\nexit\nrouter ospf\n ospf router-id {loopback}\n"
                f" capability opaque\n router-info area\n{segments}exit\n"
            )
        ports = "".join(
            f"interface e{at}\n ip router isis lab\n ipv6 router isis lab\n isis network point-to-point\n"
            f" isis hello-interval 1\n isis metric {cable.metrics[end]}\nexit\n"
            for at, cable, end in self._ends_at(name)
        )
        return (
            f"router isis lab\n net 49.0001.0000.0000.{number:04d}.00\n is-type level-2-only\n"
            f" lsp-gen-interval 1\n spf-interval 1\n"
            f"{segments}exit\n"
            f"{ports}interface lo\n ip router isis lab\n isis passive\nexit\n"
        )
