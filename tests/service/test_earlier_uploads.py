"""Earlier releases told of skipped rows only in a dataset's notes. Those reach the analysis too."""

from dataclasses import replace

import pytest

from doseswitch.store.database import create_engine, transaction
from doseswitch.store.datasets import add_dataset
from doseswitch.store.schema import migrate
from doseswitch.store.tables import load_table
from doseswitch.tables.packed import pack_file

CLEAN = b"SUBJID,ARM,AGE\nS1,Low,34\nS2,Flex,51\nS3,Low,47\nS4,Flex,62\n"
# As formats 2 and 3 worded them.
GUESSES = [
    "Skipped 101 rows at the end (lines 101 to 201), which read as footnotes or an end mark and not as patients. "
    "If not, set `footer_rows`.",
    "Skipped 1 row with totals or other summaries and no patient (row 5 under the header). To keep every row, set "
    "footer_rows=0.",
    "Lines 1 to 2 are read as one header, of names and their labels: 1 row under the first is no patient. If not, "
    "set `header_row` and `label_rows`.",
]
HARMLESS = ["Skipped 2 empty rows.", "Skipped the last 1 row, as `footer_rows` says."]


@pytest.fixture
def session(database_url):
    migrate(database_url)
    engine = create_engine(database_url)
    with transaction(engine) as opened:
        yield opened
    engine.dispose()


def test_the_notes_of_an_earlier_upload_tell_of_its_skipped_rows(session):
    def store(notes, content=CLEAN, source=None):
        packed = pack_file(content)
        lineage = source and {"from": source.id, "inputs": {source.id: source.sha256}, "steps": []}
        return add_dataset(session, "default", replace(packed, notes=packed.notes + notes), [], lineage=lineage)

    earlier = store(HARMLESS + GUESSES)
    derived_twice = store([], source=store([], source=earlier))
    current = store([], CLEAN + b"Total,,194\n")

    assert list(load_table(session, earlier).skipped_rows) == GUESSES
    assert list(load_table(session, derived_twice).skipped_rows) == GUESSES
    assert load_table(session, store(HARMLESS)).skipped_rows == ()
    assert len(load_table(session, current).skipped_rows) == 1
