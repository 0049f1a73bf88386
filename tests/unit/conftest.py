"""Unit tests start no server, so that any of them runs in a moment."""

import pytest


@pytest.fixture
def service():
    pytest.fail("A test that needs a service belongs in tests/service.")


@pytest.fixture
def postgres():
    pytest.fail("A test that needs Postgres belongs in tests/service.")
