"""The link flows in TNTP's format."""

from flowmodel.arrays import Floats
from flowmodel.formats.parsing.formulas import escape_formula
from flowmodel.model.network import Network


def flow_file_text(network: Network, loads: Floats, cost: Floats) -> str:
    """Return the file's text. Its columns are told apart by white space, so a name may hold none."""
    names = [escape_formula("_".join(name.split())) for name in network.nodes]
    rows = zip(network.tail, network.head, loads.tolist(), cost.tolist(), strict=True)
    return "From\tTo\tVolume\tCost\n" + "".join(
        f"{names[a]}\t{names[b]}\t{x!r}\t{c!r}\n" for a, b, x, c in rows
    )
