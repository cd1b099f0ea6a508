"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them, and prints Markdown tables.

Those that the manual marks as generated are written there too.
"""

import importlib
import os
import platform
import subprocess
import sys

from benchmarks.common import DATA, tables
from benchmarks.page import PAGES, with_tables

NAMES = (
    "congestion",
    "accuracy",
    "convergence",
    "capacity",
    "capacity_accuracy",
    "hard_numbers",
    "baseline",
    "scale",
    "startup",
    "first_run",
    "reading",
    "actors",
    "pauses",
    "cluster",
    "studies",
    "igp",
    "delay_limits",
    "segments",
    "roadef",
    "weights",
    "upgrades",
    "estimation",
    "greedy",
    "equilibrium",
    "classes",
    "turns",
    "dags",
    "delivery",
    "fair",
    "waxman",
    "admission",
    "papers.greedy",
    "papers.balancing",
    "papers.wardrop",
    "papers.fair",
    "papers.stale",
    "recovery",
    "soak",
    "simulation",
    "resuming",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
if not DATA.is_dir():
    sys.exit(f"the public data sets are not at {DATA}; set EVENFLOW_DATA (see docs/benchmarks.md)")
if len(names := sys.argv[1:] or NAMES) > 1:
    # A command's peak memory counts that of the process that started it, so no benchmark follows another.
    sys.exit(max(subprocess.call([sys.executable, "-m", "benchmarks", name]) != 0 for name in names))
print(
    f"\n## {names[0]}: {os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}",
    flush=True,
)
importlib.import_module(f"benchmarks.{names[0]}").main()
for page in PAGES:
    page.write_text(with_tables(page.read_text("utf-8"), names[0], tables), "utf-8")
