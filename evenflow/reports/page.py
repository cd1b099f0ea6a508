"""The one HTML file that holds a page's contents, with the scripts that draw them."""

import base64
import hashlib
import json
from functools import cache
from importlib import resources, util
from pathlib import Path
from typing import Any

Contents = dict[str, Any]
SCRIPTS = ("dom", "view", "map", "selection", "page", "actors", "live")


def page(contents: Contents | None) -> str:
    """Return the HTML. With no contents it asks its server for them, and may make no other request."""
    scripts, hashes = _scripts()
    policy = f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; img-src data: blob:"
    data = json.dumps(contents, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    parts = {
        "POLICY": policy + "; connect-src 'self'" * (contents is None),
        "STYLE": asset("page.css"),
        "SCRIPTS": f'<script type="application/json" id="contents">{data}</script>\n{scripts}',
    }
    pieces = asset("page.html").split("@@")
    return "".join(parts[piece] if at % 2 else piece for at, piece in enumerate(pieces))


@cache
def _scripts() -> tuple[str, str]:
    """Return the scripts and their hashes. Plotly's is read as a file, since importing plotly is slow."""
    plotly = util.find_spec("plotly")
    assert plotly is not None
    library = (Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js").read_text("utf-8")
    sources = [
        library,
        "\n".join(asset(f"{name}.js") for name in SCRIPTS),
    ]
    digests = (base64.b64encode(hashlib.sha256(source.encode()).digest()).decode() for source in sources)
    return "\n".join(f"<script>{s}</script>" for s in sources), " ".join(f"'sha256-{d}'" for d in digests)


def asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")
