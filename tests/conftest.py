import os

import pytest
from support import CAMERA

from flightsw.solving.tables import tables_for

os.environ["FLIGHTSW_STRICT"] = "1"  # an exception that a flight would contain fails the test


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """One table cache for all workers, and never the user's."""
    base = tmp_path_factory.getbasetemp()
    os.environ["FLIGHTSW_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


@pytest.fixture(scope="session")
def tables(cache_folder):
    return tables_for(CAMERA, "auto")


@pytest.fixture
def camera_file(tmp_path):
    CAMERA.save(tmp_path / "camera.toml")
    return tmp_path / "camera.toml"
