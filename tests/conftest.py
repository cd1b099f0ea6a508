import gc
import os
import re
import sys

import pytest
from hypothesis import HealthCheck, settings

from coordinator.engines.kernels import Needs, warm_up
from coordinator.engines.ray import cluster
from coordinator.engines.ray.cluster import connect_to_ray
from coordinator.engines.ray.fork_server import MANY_ACTORS
from tests.support.servers import RedisServer

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Ray lowers its workers' priority, so that one test could starve the actors of another.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that skips for lack of data or a tool fails. A right or conda-forge may be missing."""
    report = yield
    if (
        report.skipped
        and os.environ.get("EVENFLOW_NO_SKIPS")
        and not re.search("the right to|conda-forge", report.longrepr[2])
    ):
        report.outcome, report.longrepr = "failed", f"{report.longrepr[2]}, and EVENFLOW_NO_SKIPS is set"
    return report


def pytest_collection_modifyitems(items):
    """Tests that wait for processes of their own go first. Those on the shared Ray go last, as it idles."""
    items.sort(key=lambda item: ("ray" in item.fixturenames, item.get_closest_marker("processes") is None))
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Compile once, before any test starts a deadline or a second process."""
    warm_up(Needs("congestion", "descent"))


@pytest.fixture(scope="session")
def ray():
    """One guarded local Ray, which every `evenflow.launch` of this process then uses.

    Its value is the `ray` argument of a `Background` that is to join it.
    """
    with connect_to_ray(None, MANY_ACTORS, ("congestion", "descent")):
        address = sys.modules["ray"].get_runtime_context().gcs_address
        yield address, {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": cluster._token}


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as running:
        yield running
