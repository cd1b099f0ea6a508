"""Reading inputs that a test writes out, and comparing what was read."""

import numpy as np

import evenflow
from flowmodel.results.tables import rows_of


def read(folder, *contents, **options):
    """Write each content to a file and read them. The option `nodes` is a content too."""
    files = dict(zip(("links", "demands"), contents, strict=False))
    files |= {name: options[name] for name in ("nodes",) if name in options}
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    options |= {name: folder / name for name in ("nodes",) if name in options}
    return evenflow.read(*(folder / name for name in files if name != "nodes"), **options)


def links_of(problem):
    """Return each link's source, target and capacity."""
    network = problem._model.network
    return [
        (network.nodes[tail], network.nodes[head], capacity)
        for (tail, head), capacity in zip(network.ends(), network.capacity.tolist(), strict=True)
    ]


def demands_of(problem):
    model = problem._model
    return {model.pair(at): amount for at, amount in enumerate(model.demands.amount.tolist())}


def said(subject, words):
    """Whether exactly one warning of a Problem or a Result holds the words."""
    warnings = subject.warnings if isinstance(subject, evenflow.Problem) else subject.summary["warnings"]
    return sum(words in warning for warning in warnings) == 1


def table_rows(result, name):
    """Return a table of a Result as one dict per row, with None for an empty cell."""
    return rows_of({key: np.array(column, object) for key, column in result.table(name).items()})
