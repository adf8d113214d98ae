"""Single rows of a large table by transaction id, with no Python object for each row."""

from array import array
from bisect import bisect_left
from typing import Any

import numpy as np
import polars as pl


class KeyedRows:
    def __init__(self, table: pl.DataFrame) -> None:
        # Checkout mostly asks for new ids. A search among numbers refuses those far sooner than one among texts.
        hashes = np.fromiter(map(hash, table["transaction_id"]), np.int64, len(table))
        order = np.argsort(hashes)
        self._table, self._hashes, self._rows = table.rechunk(), array("q", hashes[order].tobytes()), order

    def get(self, transaction_id: str) -> dict[str, Any] | None:
        wanted = hash(transaction_id)
        place = bisect_left(self._hashes, wanted)
        while place < len(self._hashes) and self._hashes[place] == wanted:
            if (row := self._table.row(int(self._rows[place]), named=True))["transaction_id"] == transaction_id:
                return row
            place += 1
        return None
