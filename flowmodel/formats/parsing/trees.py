"""Parse XML and GML into one kind of tree, whose elements record their line numbers."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from flowmodel.errors import InputError, quote
from flowmodel.formats.parsing.text import Text

MOST_DEPTH = 100

_GML_TOKEN = re.compile(r'\n|"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|"')


@dataclass(slots=True)
class Element:
    tag: str
    where: str
    text: str = ""
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)

    def under(self, *tags: str) -> Iterator["Element"]:
        """Yield the elements at this path of tags below this one."""
        for child in self.children:
            if child.tag == tags[0]:
                yield from child.under(*tags[1:]) if tags[1:] else [child]

    def value(self, tag: str, *deeper: str) -> str | None:
        for child in self.children:
            if (
                child.tag == tag
                and (found := child.value(*deeper) if deeper else child.text.strip()) is not None
            ):
                return found
        return None

    def needed(self, name: str) -> str:
        """Return the named attribute, or else the text of the named child. Raise if there is neither."""
        if (found := self.attributes.get(name, self.value(name))) is None:
            raise InputError(f"{self.where}: the {self.tag} has no {name}; add one")
        return found


def xml_tree(text: Text) -> Element:
    """Parse XML into a tree, dropping namespace prefixes from the tags.

    A file that declares an entity is refused, so none is ever expanded or fetched.
    """
    parser, stack = expat.ParserCreate(), [Element("", text.name)]
    content = text.content.lstrip()
    skipped = text.content.count("\n", 0, len(text.content) - len(content))

    def begin(tag: str, attributes: dict[str, str]) -> None:
        _descend(
            stack,
            Element(tag.rpartition(":")[2], text.at(parser.CurrentLineNumber + skipped), "", attributes),
        )

    def characters(data: str) -> None:
        if not (element := stack[-1]).children:
            element.text += data

    def entity(name: str, *_: object) -> None:
        where = text.at(parser.CurrentLineNumber + skipped)
        raise InputError(f"{where}: the entity {quote(name)} is not expanded; write its text in its place")

    parser.buffer_text, parser.buffer_size = True, 2**20
    parser.StartElementHandler, parser.EndElementHandler = begin, lambda _: stack.pop()
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = entity
    parser.SkippedEntityHandler = entity
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{text.at(error.lineno + skipped)}: not XML ({expat.ErrorString(error.code)});"
            " correct it, or check that the file was saved in full"
        ) from None
    return stack[0].children[0]


def gml_tree(text: Text) -> Element:
    stack, key, line = [Element("file", text.name)], "", 1
    for found in _GML_TOKEN.finditer(text.content):
        token = found[0]
        if token == "\n" or token[0] == "#":
            pass
        elif key and token == "[":
            _descend(stack, Element(key, text.at(line)))
            key = ""
        elif key and token not in ("]", '"'):
            stack[-1].children.append(Element(key, "", html.unescape(token.strip('"'))))
            key = ""
        elif not key and token == "]" and len(stack) > 1:
            stack.pop()
        elif not key and token[0] not in '[]"':
            key = token
        else:
            raise InputError(
                f"{text.at(line)}: {quote(token)} is out of place; check the brackets and quotes"
            )
        line += token.count("\n")
    if key or len(stack) > 1:
        raise InputError(f"{text.at(line)}: the file ends inside a list; check that it was saved in full")
    return stack[0]


def _descend(stack: list[Element], element: Element) -> None:
    if len(stack) > MOST_DEPTH:
        raise InputError(f"{element.where}: nested over {MOST_DEPTH} deep; check that it is the right file")
    stack[-1].children.append(element)
    stack.append(element)
