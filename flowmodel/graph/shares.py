"""Each commodity's share of each link, as a sparse matrix."""

from typing import Any

import numpy as np

from flowmodel.model.paths import Paths
from flowmodel.model.problem import Problem


def link_shares(problem: Problem, paths: Paths) -> Any:
    """Return a matrix with a row for each link and a column for each commodity, in scipy's CSR form.

    The paths are those of a result, or of `igp_paths`. The matrix times any amounts gives their loads.
    """
    from scipy.sparse import coo_array

    amount, hops = problem.demands.amount[paths.commodity], paths.hops
    share = np.divide(paths.flow, amount, out=np.zeros(len(amount)), where=amount > 0)
    places = paths.links, np.repeat(paths.commodity, hops)
    return coo_array(
        (np.repeat(share, hops), places), (len(problem.network.ids), len(problem.demands))
    ).tocsr()
