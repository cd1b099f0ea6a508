"""Graphviz's DOT, as YATES and networkx write it."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from flowmodel.errors import InputError, quote
from flowmodel.formats import graphs
from flowmodel.formats.network_draft import NetworkDraft
from flowmodel.formats.parsing.header import Chosen
from flowmodel.formats.parsing.text import Text, read_text
from flowmodel.formats.parsing.trees import MOST_DEPTH

_SKIPPED = r"\s|//.*|#.*|/\*[\s\S]*?\*/"
_OPENING = re.compile(
    rf'(?:{_SKIPPED})*+(?:strict\s+)?(?:di)?graph(?:\s*"[^"]*"|\s+[\w.]+)?\s*\{{', re.IGNORECASE
)
_TOKEN = re.compile(
    rf'(?:{_SKIPPED})++|(?P<sign>->|--|[{{}}\[\]=;,:])|"(?P<quoted>(?:[^"\\]|\\[\s\S])*+)"'
    r"|(?P<word>-?[\w.]+(?:(?<=[0-9][eE])[+-][0-9]+)?|<(?:[^<>]|<[^<>]*>)*+>)|(?P<stray>.)"
)
_DRAWING = re.compile(r"shape|width|height|fill\w*|arrow\w*|rank\w*|constraint|[hx]?lp|len|minlen|margin")

Attributes = dict[str, str]


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def is_dot(text: Text) -> bool:
    return bool(_OPENING.match(text.content))


def read_network(text: Text, chosen: Chosen, encoding: str | None) -> NetworkDraft:
    parser = _Parser(text)
    draft = NetworkDraft(text.name, chosen, undirected=not parser.directed)
    graphs.add_nodes(draft, [(where, name, data) for name, (where, data) in parser.nodes.items()])
    graphs.add_edges(
        draft, [(at, draft.numbers[a], draft.numbers[b], data) for at, a, b, data in parser.edges]
    )
    hosts = [name for name, (_, data) in parser.nodes.items() if data.get("type") == "host"]
    if hosts and not draft.zone_nodes:
        if (beside := Path(text.name).with_suffix(".hosts")).is_file():
            hosts = read_text(beside, encoding).content.split()
            draft.remark(f"took the order of the hosts from {beside.name}")
        draft.zone_nodes = {name: draft.node(name, str(beside)) for name in hosts}
    return draft


class _Parser:
    def __init__(self, text: Text) -> None:
        self.nodes: dict[str, tuple[str, Attributes]] = {}
        self.edges: list[tuple[str, str, str, Attributes]] = []
        self._text, self._tokens = text, _tokens(text)[::-1]
        opening = []
        while not self._accept("{"):
            opening.append(self._name().casefold())
        self.directed, self._strict = "digraph" in opening[:2], not opening[0].endswith("graph")
        self._merged: dict[object, Attributes] = {}
        self._block({}, {}, 0)
        if self._tokens[-1].kind != "end":
            raise self._misplaced()

    def _block(self, node_defaults: Attributes, edge_defaults: Attributes, depth: int) -> list[str]:
        """Parse statements up to the closing brace, and return the nodes that they mention."""
        if depth > MOST_DEPTH:
            raise InputError(
                f"{self._here()}: nested over {MOST_DEPTH} deep; check that it is the right file"
            )
        defaults, mentioned = {"node": dict(node_defaults), "edge": dict(edge_defaults), "graph": {}}, []
        while not self._accept("}"):
            first, where = self._tokens[-1], self._here()
            if self._accept(";") or self._accept(","):
                continue
            if first.kind == "word" and first.text.casefold() in defaults:
                defaults[self._name().casefold()].update(self._attributes())
            elif self._tokens[-2:][0][:2] == ("sign", "="):
                self._name(), self._accept("="), self._name()
            else:
                chain = [self._members(defaults, depth)]
                while self._accept("->" if self.directed else "--"):
                    chain.append(self._members(defaults, depth))
                self._add(where, chain, self._attributes(), defaults["edge"])
                mentioned += [name for members in chain for name in members]
        return list(dict.fromkeys(mentioned))

    def _add(self, where: str, chain: list[list[str]], own: Attributes, defaults: Attributes) -> None:
        for name in chain[0] if len(chain) == 1 else ():
            self.nodes[name][1].update(own)
        for tails, heads in pairwise(chain):
            for ends in ((tail, head) for tail in tails for head in heads):
                key = ends if self.directed else frozenset(ends)
                if self._strict and key in self._merged:
                    self._merged[key].update(own)
                else:
                    self._merged[key] = defaults | own
                    self.edges.append((where, *ends, self._merged[key]))

    def _members(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """Parse a node or a subgraph, and return the nodes that it stands for."""
        where, first = self._here(), self._tokens[-1]
        if first.kind == "word" and first.text.casefold() == "subgraph":
            while self._tokens[-1].kind != "sign":
                self._name()
        if self._accept("{"):
            return self._block(defaults["node"], defaults["edge"], depth + 1)
        name = self._name()
        while self._accept(":"):  # A port says only where the edge is drawn.
            self._name()
        self.nodes.setdefault(name, (where, dict(defaults["node"])))
        return [name]

    def _attributes(self) -> Attributes:
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                if not (self._accept(",") or self._accept(";")):
                    key = self._name()
                    found[key] = self._name() if self._accept("=") else "true"
        return {key: value for key, value in found.items() if not _DRAWING.fullmatch(key)}

    def _accept(self, sign: str) -> bool:
        return self._tokens[-1][:2] == ("sign", sign) and bool(self._tokens.pop())

    def _name(self) -> str:
        if self._tokens[-1].kind not in ("word", "quoted"):
            raise self._misplaced()
        return self._tokens.pop().text

    def _here(self) -> str:
        return self._text.at(self._tokens[-1].line)

    def _misplaced(self) -> InputError:
        if self._tokens[-1].kind == "end":
            return InputError(
                f"{self._here()}: the file ends inside the graph; check that it was saved in full"
            )
        return InputError(
            f"{self._here()}: {quote(self._tokens[-1].text)} is out of place in DOT; correct it"
        )


def _tokens(text: Text) -> list[_Token]:
    tokens, line = [], 1
    for found in _TOKEN.finditer(text.content):
        if kind := found.lastgroup:
            tokens.append(_Token(kind, found[kind].replace('\\"', '"').replace("\\\n", ""), line))
        line += found[0].count("\n")
    return [*tokens, _Token("end", "", line)]
