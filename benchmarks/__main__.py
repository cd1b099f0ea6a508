"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them, and prints Markdown tables.

Those that docs/benchmarks.md marks as generated are written there too.
"""

import importlib
import os
import platform
import sys

from benchmarks.common import DATA, tables
from benchmarks.page import PAGE, with_tables

NAMES = (
    "congestion",
    "accuracy",
    "convergence",
    "capacity",
    "capacity_accuracy",
    "baseline",
    "scale",
    "startup",
    "first_run",
    "reading",
    "actors",
    "pauses",
    "cluster",
    "studies",
    "greedy",
    "equilibrium",
    "classes",
    "dags",
    "delivery",
    "fair",
    "waxman",
    "admission",
    "recovery",
    "soak",
    "simulation",
    "resuming",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
if not DATA.is_dir():
    sys.exit(f"the public data sets are not at {DATA}; set EVENFLOW_DATA (see docs/benchmarks.md)")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), name, tables), "utf-8")
    tables.clear()
