"""Read what configuration needs to know of the routers, from tables or from FRR's dump.

Every value is checked to be an address, a number or a plain interface name, since it ends up in commands.
"""

import ipaddress
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from flowmodel.errors import InputError, error_at, pluralize, quote, some_of
from flowmodel.formats import frr
from flowmodel.formats.parsing.grid import parse_grid
from flowmodel.formats.parsing.table import Table
from flowmodel.formats.parsing.text import read_text
from flowmodel.formats.weights import links_meant
from flowmodel.model.fields import unused_warnings
from flowmodel.model.network import Network
from flowmodel.quantities import whole

OF_ROUTERS, OF_LINKS = ("loopback", "sid", "srgb", "msd"), ("interface", "neighbor", "link", "id")
USUAL_SRGB, HIGHEST_LABEL = 16000, 2**20 - 1
PROTOCOLS = ("isis", "ospf")
_INTERFACE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_./:-]{0,62}")


class Inventory:
    def __init__(self, network: Network, files: Sequence[Path]) -> None:
        self.protocol: str | None = None
        """The IGP, if a dump names it."""
        self.notes = list[str]()
        self._network, self._files = network, " or ".join(map(str, files))
        self._facts, self._owners = dict[tuple[str, int], Any](), dict[tuple[str, Any], int]()
        self._ambiguous, strangers = dict[int, str](), dict[str, None]()
        for where, row in (each for file in files for each in self._rows(file)):
            cells = {name: str(cell).strip() for name, cell in row.items() if str(cell).strip()}
            if (router := network.find_node(cells.get("router", ""))) is None:
                strangers[quote(cells.get("router", ""))] = None
                continue
            try:
                self._take(where, router, cells)
            except InputError as error:
                raise error_at(where, error) from None
        if strangers:
            names = some_of(strangers, len(strangers))
            self.notes.append(
                f"the network lacks {pluralize(len(strangers), 'router')} that is listed: {names}"
            )

    def loopback(self, router: int) -> str:
        return str(self._needed("loopback", router))

    def depth(self, router: int) -> int | None:
        """Return the most labels that the router can push, if that is known."""
        return self._facts.get(("msd", router))

    def label(self, router: int, reader: int) -> int:
        """Return the label by which one router forwards to another. A SID under the SRGB is an index."""
        own, theirs = (self._facts.get(("srgb", each), USUAL_SRGB) for each in (router, reader))
        sid = self._needed("sid", router)
        return whole(
            theirs + sid - own * (sid >= own), f"the label of {self._name(router)}", 16, HIGHEST_LABEL
        )

    def interface(self, link: int) -> str:
        if ("interface", link) in self._facts:
            return str(self._facts["interface", link])
        label = self._network.label(link)
        if link in self._ambiguous:
            raise InputError(
                f"{self._ambiguous[link]}: several links fit this row; give {label} as link {link}"
            )
        raise InputError(
            f"{self._files}: {label} has no interface; add a row of router, neighbor and interface"
            " to a table, and name that with a further --routers if need be"
        )

    def _name(self, router: int) -> str:
        return quote(self._network.nodes[router])

    def _needed(self, fact: str, router: int) -> Any:
        if (fact, router) not in self._facts:
            raise InputError(f"{self._files}: router {self._name(router)} has no {fact}; add it")
        return self._facts[fact, router]

    def _rows(self, file: Path) -> Iterator[tuple[str, Mapping[str, Any]]]:
        text = read_text(file)
        if not text.content.lstrip().startswith("{"):
            table = Table(
                parse_grid(text, ("router",), names=self._network.numbers), ("router",), OF_ROUTERS + OF_LINKS
            )
            yield from ((where, dict(zip(table.names, cells, strict=True))) for where, cells in table)
            self.notes += [*text.notes, *table.notes, *unused_warnings(table.fields())]
            return
        try:
            data = json.loads(text.content)
        except (ValueError, RecursionError):
            data = None
        if not frr.recognizes(data):
            raise InputError(
                f"{text.name} is no table, and no dump of FRR; save all that the show command prints"
            )
        self.protocol = next(
            (each for each in PROTOCOLS if each in str(data["ted"].get("name")).lower()), None
        )
        yield from frr.router_rows(text.name, data)

    def _take(self, where: str, router: int, cells: Mapping[str, str]) -> None:
        if "loopback" in cells:
            self._note("loopback", router, _address(cells["loopback"]), unique=True)
        for fact, least in (("sid", 0), ("srgb", 16), ("msd", 1)):
            if fact in cells:
                self._note(
                    fact,
                    router,
                    whole(cells[fact].removesuffix(".0"), fact, least, HIGHEST_LABEL),
                    fact == "sid",
                )
        if "interface" not in cells:
            return
        if not _INTERFACE.fullmatch(name := cells["interface"]):
            raise InputError(f"interface {quote(name)} is no plain name; write it as in eth0 or Gi0/0/0/1")
        if not cells.keys() & set(OF_LINKS[1:]):
            raise InputError(f"interface {quote(name)} leads nowhere; add its neighbor, or its link")
        naming = (cells.get("link", ""), cells.get("id", ""), cells["router"], cells.get("neighbor", ""))
        try:
            links = links_meant(self._network, *naming)
        except InputError:
            if naming[3] and self._network.find_node(naming[3]) is None:  # The port faces another network.
                return
            raise
        if len(links) == 1:
            self._note("interface", links[0], name)
        self._ambiguous |= dict.fromkeys(links, where)

    def _note(self, fact: str, owner: int, value: Any, unique: bool = False) -> None:
        if self._facts.setdefault((fact, owner), value) != value:
            raise InputError(
                f"{fact} {quote(value)} differs from the first, {self._facts[fact, owner]}; keep one"
            )
        if unique and self._owners.setdefault((fact, value), owner) != owner:
            raise InputError(
                f"{fact} {quote(value)} is that of {self._name(self._owners[fact, value])} too; correct one"
            )


def _address(cell: str) -> str:
    try:
        return str(ipaddress.ip_address(ipaddress.ip_interface(cell).packed))
    except ValueError:
        raise InputError(f"loopback {quote(cell)} is no IP address; write it as in 10.0.0.1") from None
