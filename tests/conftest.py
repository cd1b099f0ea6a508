import pytest
from hypothesis import HealthCheck, settings

from coordinator.engines.ray.cluster import connect_to_ray
from coordinator.engines.worker import warm_up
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


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Compile once, before any test starts a deadline or a second process."""
    warm_up("congestion", "descent")
    warm_up("congestion", "greedy")


@pytest.fixture(scope="session")
def ray():
    """One guarded local Ray, which every `evenflow.launch` of this process then uses."""
    with connect_to_ray(None, 3):
        yield


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as running:
        yield running
