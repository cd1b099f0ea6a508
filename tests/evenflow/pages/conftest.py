import pytest

from tests.support.browser import chromium
from tests.support.gallery import made


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def folder_of(tmp_path_factory):
    """Gives the folder of a page of the gallery. Tests share it, and must not change it."""
    under = tmp_path_factory.mktemp("gallery")
    return lambda name: made(name, under)
