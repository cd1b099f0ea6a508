"""Split a text that holds several titled tables, as pyNTM's models do."""

import re

from flowmodel.formats.parsing.text import Text

_TITLE = re.compile(
    r"^[#\[* \"]*(\w+_TABLE|links|edges|arcs|interfaces|circuits|nodes|routers|sites|demands?|traffic|trips)"
    r"[\]:* \"]*[,;\t|]*$",
    re.IGNORECASE | re.MULTILINE,
)


def sections(text: Text) -> list[Text]:
    """Return each table under its title, or nothing unless there are several."""
    if not _TITLE.search(text.content, 0, 10_000) or len(titles := list(_TITLE.finditer(text.content))) < 2:
        return []
    found, line, start = [], 0, 0
    for title, end in zip(titles, [*(title.start() for title in titles[1:]), None], strict=True):
        line, start = line + text.content.count("\n", start, title.start()), title.start()
        if text.content[title.end() : end].strip(",;\t| \n").count("\n"):
            found.append(Text(text.name, text.content[start:end], offset=line, title=title[1]))
    return found
