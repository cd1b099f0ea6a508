from coordinator.objectives.preparing import Prepared
from tests.toy.columns import read_columns


def prepare(problem, tuning):
    return Prepared(read_columns(problem), tuning)
