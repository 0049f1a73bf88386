"""A pytest plugin that deals the tests out to parallel runners, for `--dist=loadgroup`.

Each runner would start its own copy of the shared service and of Postgres. So all of tests/service goes to a single
runner. Every other file goes whole to whichever runner is free.
"""

import pytest

# The slowest folders go first, or one runner would still be at work long after the others have ended.
FIRST_FOLDERS = ["service", "page", "system", "deployment"]


def _place_in_queue(item):
    folder = item.path.parent.name
    return FIRST_FOLDERS.index(folder) if folder in FIRST_FOLDERS else len(FIRST_FOLDERS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=_place_in_queue)
    for item in items:
        group = "service" if item.path.parent.name == "service" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
