"""A pytest plugin that deals the tests out to parallel runners, for `--dist=loadgroup`.

Each runner would start its own copy of the shared service and of Postgres. So all of tests/service goes to a single
runner. Every other file goes whole to whichever runner is free.
"""

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        group = "service" if item.path.parent.name == "service" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
