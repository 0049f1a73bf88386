"""Rows that an upload left out by a guess."""

from doseswitch.analysis.describe.data_warnings import Found
from doseswitch.columns.table import Table


def about_upload(table: Table) -> Found:
    """Warn if any file behind the table had rows that were guessed to be no patients, and so are not analysed."""
    if table.skipped_rows:
        yield (
            "rows_skipped_on_upload",
            " ".join(
                [
                    "Some rows of an uploaded file are not in this analysis. Check that none of them is a patient.",
                    *table.skipped_rows,
                    "An upload that sets these options itself gives no such warning.",
                ]
            ),
        )
