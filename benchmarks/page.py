"""Writing a benchmark's tables into the manual. Each lies under a comment with its benchmark and number."""

import re
from pathlib import Path

PAGES = [Path(__file__).resolve().parents[1] / "docs" / name for name in ("benchmarks.md", "papers.md")]


def with_tables(text: str, name: str, tables: list[list[str]]) -> str:
    """Return the page with these tables in place of the benchmark's earlier ones."""

    def replace(found: re.Match[str]) -> str:
        return found[1] + "".join(f"{line}\n" for line in tables[int(found[2]) - 1])

    return re.sub(rf"(<!-- {name} (\d+) -->\n)(?:\|.*\n)*", replace, text)
