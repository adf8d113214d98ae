"""Catches ids that lost their leading zeros in a spreadsheet, and so would join no payment."""

import polars as pl

from fraudloop.events import Stream
from fraudloop.ingest.fields import ID
from fraudloop.ingest.reading import ROW, Reading
from fraudloop.store import Store
from fraudloop.store.parquet import scan_ids


def report_stripped_zeros(store: Store, reading: Reading) -> None:
    """Marks each row whose id is not stored, though the same digits behind zeros are."""
    ids = pl.col(ID)
    bare = reading.events.select(ID, ROW).filter(ids.str.contains("^[1-9][0-9]*$"))
    files = [file for file in store.catalogue.event_files() if file.stream == Stream.TRANSACTIONS]
    if bare.is_empty() or not files:
        return
    stored = scan_ids(store.files, files)
    padded = stored.filter(ids >= "0", ids < "1").select(ids.str.strip_chars_start("0")).collect()
    suspects = bare.join(padded, on=ID, how="semi")
    if len(suspects):
        stripped = suspects.lazy().join(stored, on=ID, how="anti").collect()
        cause = (
            "this id matches a stored payment only with leading zeros, which spreadsheets strip. "
            "Export again with that column as text."
        )
        reading.problems.add(stripped[ROW], reading.columns.get(ID), cause)
