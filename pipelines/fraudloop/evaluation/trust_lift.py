"""What trust signals do to authorization, measured against their random holdout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_FEWEST_IN_A_GROUP = 30


@dataclass(frozen=True)
class TrustLift:
    sent: float
    held_out: float
    estimate: float  # the rise in the share that the bank authorizes
    low: float
    high: float


def trust_lift(payments: pd.DataFrame) -> TrustLift | None:
    """From labelled payments in time order. None until both groups have answers from the bank.

    Only a checkout's first try counts, since declines cause retries. Each bundle's orders are compared among
    themselves, since the holdout's share may have changed.
    """
    first_try = ~payments.session_id.fillna(payments.transaction_id).duplicated()
    rows = payments[first_try & payments.sent_trust_signals.notna() & payments.bank.notna()]
    weight = rows.sample_weight
    sums = pd.DataFrame({"rows": 1, "orders": weight, "authorized": weight * rows.authorized, "squared": weight**2})
    sums = sums.groupby([rows.bundle_id.fillna(""), rows.sent_trust_signals.astype(bool)]).sum()
    sums = sums[(sums.rows >= _FEWEST_IN_A_GROUP).groupby(level=0).transform("sum") == 2]
    if sums.empty:
        return None
    rate = sums.authorized / sums.orders
    smoothed = (rate * sums.rows + 1) / (sums.rows + 2)  # a group with no decline is not known exactly
    variance = (smoothed * (1 - smoothed) * sums.squared / sums.orders**2).groupby(level=0).sum()
    orders, rate = sums.orders.unstack(), rate.unstack()
    share = 1 / (1 / orders).sum(axis=1)
    share /= share.sum()
    estimate, error = float(share @ (rate[True] - rate[False])), 1.96 * float(np.sqrt(share**2 @ variance))
    return TrustLift(
        float(orders[True].sum()), float(orders[False].sum()), estimate, estimate - error, estimate + error
    )
