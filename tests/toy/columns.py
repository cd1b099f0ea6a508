import numpy as np

from flowmodel.formats.columns import read_demand_column, read_link_column, split_classes
from flowmodel.quantities import quantity


def read_columns(problem):
    problem = read_link_column(split_classes(problem), "fee", quantity)
    return read_demand_column(problem, "axles", quantity)


def fees(network, surcharge):
    return np.nan_to_num(network.columns.get("fee", np.zeros(len(network.ids)))) + surcharge
