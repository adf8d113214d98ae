"""A bounded, weighted sample of payments, on which every model is fitted."""

import numpy as np
import pandas as pd

from fraudloop.labels.extract import HEAVY_WEIGHT, Extract

_TELLING_SHARE = 1 / 8


def draw_sample(extract: Extract, max_rows: int) -> pd.DataFrame:
    """The rows with the lowest lots, apart for the few telling rows and the many ordinary ones.

    `sample_weight` says how many payments each row stands for, and `lot` is uniform among the rows.
    """
    rows = extract.payments
    lot = rows.lot.to_numpy()
    telling = (rows.fraud | rows.chargeback | rows.released | (rows.label_weight > HEAVY_WEIGHT)).to_numpy()
    chance = np.where(telling, 1, extract.share)
    if np.count_nonzero(lot < chance) > max_rows:
        room = min(int(telling.sum()), int(max_rows * _TELLING_SHARE))
        for kind, limit in ((telling, room), (~telling, max_rows - room)):
            if len(lots := lot[kind & (lot < chance)]) > limit:
                chance[kind] = np.partition(lots, limit)[limit]
    drawn = lot < chance
    return rows[drawn].reset_index(drop=True).assign(lot=(lot / chance)[drawn], sample_weight=1 / chance[drawn])
