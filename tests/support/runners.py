"""A pytest plugin that deals the tests out to parallel runners, for `--dist=loadgroup`.

Each runner would start its own copy of a shared service. So the files of tests/service that use one go to a single
runner. Every other file goes whole to whichever runner is free.
"""

import pytest

SHARED_SERVICES = ("service", "keyed")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    groups = {}
    for shared in SHARED_SERVICES:
        for item in items:
            if item.path.parent.name == "service" and shared in item.fixturenames:
                groups.setdefault(item.path, shared)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(groups.get(item.path, item.path.stem)))
