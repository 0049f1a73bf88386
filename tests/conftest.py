import gc

import pytest
from hypothesis import HealthCheck, settings

from doseswitch.work.process_setup import tune_process
from tests.support.data import read_frame
from tests.support.processes import Serve, external_postgres

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(20_000)


def pytest_collection_finish():
    """The tests compute as a worker does. By now the libraries are loaded."""
    tune_process()


@pytest.fixture
def trials():
    """The bundled pair of trials, as a frame that a test may change."""
    return read_frame("two_trials.csv")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `doseswitch serve` for the whole run: real Postgres, the API and a worker."""
    with Serve(tmp_path_factory.mktemp("service") / "data", DOSESWITCH_MAX_READER_SECONDS="10") as running:
        yield running


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture(scope="session")
def postgres():
    with external_postgres() as server:
        yield server


@pytest.fixture
def database_url(postgres):
    """An empty database on a Postgres that doseswitch did not start."""
    return postgres.new_database()
