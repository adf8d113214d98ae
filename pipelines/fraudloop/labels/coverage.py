"""Which payments the dispute export speaks for. It may begin later than the payments do."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl

from fraudloop.core.arrays import FloatArray
from fraudloop.core.events import Stream
from fraudloop.core.weeks import DAY, WEEK, midnight
from fraudloop.labels.states import Label
from fraudloop.store.snapshot import Snapshot

_TELLING_SILENCE = 15  # expected chargebacks: fewer can be absent by luck, since fraud comes in bursts
_MISSED_SHARE = 0.05  # of its chargebacks, that a covered payment may have drawn before the export began


@dataclass(frozen=True)
class LateStart:
    """The disputes begin too long after the payments for the silence to be believed."""

    first_chargeback: datetime
    covers_from: datetime | None  # None if all payments came before it: there are no better ones to learn from


def find_late_start(snapshot: Snapshot, payments: pd.DataFrame) -> LateStart | None:
    """Asks how many chargebacks the earlier payments should have drawn, at the rate and delays of those seen.

    Reads `chargeback`, `chargeback_at` and `occurred_at`. `payments` must hold every chargeback of its period.
    """
    charged, disputes = payments[payments.chargeback], snapshot.disputes
    exported = disputes.reported_at[disputes.kind == "chargeback"]
    if charged.empty or exported.empty or snapshot.span is None:
        return None
    first = min(exported.min(), charged.chargeback_at.min())  # fraud flags may reach further back
    delays = np.sort(((charged.chargeback_at - charged.occurred_at) / DAY).to_numpy(dtype=float))
    files = [(file.week, file.rows) for file in snapshot.files(Stream.TRANSACTIONS) if file.week]
    orders = pd.DataFrame(files, columns=["week", "rows"]).groupby("week").rows.sum()

    def due_by(instant: datetime) -> FloatArray:
        """Each week's orders, times the share of reports that would have come."""
        ages = ((instant - orders.index) / DAY).to_numpy()
        return np.asarray(orders.to_numpy() * np.searchsorted(delays, ages) / len(delays))

    # Counted from each week's end, so that disputes booked in weekly batches do not look late.
    missed = due_by(first - WEEK).sum()
    seen = (due_by(snapshot.as_of) - due_by(first - WEEK))[orders.index + WEEK > payments.occurred_at.iloc[0]].sum()
    if len(delays) * missed <= _TELLING_SILENCE * seen:
        return None
    covers_from = midnight((first - max(np.quantile(delays, _MISSED_SHARE), 0) * DAY).date())
    return LateStart(first, covers_from if first < snapshot.span[1] else None)


def late_start_of(snapshot: Snapshot, reports: pd.DataFrame) -> LateStart | None:
    """For a caller that has not read the labels. Takes `first_reports`."""
    charged = reports[reports.chargeback_at.notna()]
    if charged.empty or charged.chargeback_at.min() < snapshot.require_span()[0] + 2 * WEEK:
        return None
    ids = pl.Series(charged.transaction_id).cast(pl.String).implode()
    times = snapshot.transactions(columns=()).filter(
        pl.col("transaction_id").is_in(ids) | (pl.int_range(pl.len()) == 0)
    )
    payments = times.to_pandas().merge(charged, how="left")
    return find_late_start(snapshot, payments.assign(chargeback=payments.chargeback_at.notna()))


def unlabel_before(payments: pd.DataFrame, late_start: LateStart | None) -> pd.DataFrame:
    """Silence says nothing of uncovered payments, and to learn from their frauds alone would overstate fraud.

    Takes the rows of `label_payments`, and adds `covered`.
    """
    if late_start is None or late_start.covers_from is None:
        return payments.assign(covered=True)
    covered = payments.occurred_at >= late_start.covers_from
    return payments.assign(
        covered=covered,
        mature=payments.mature & covered,
        label=payments.label.where(covered | payments.fraud, str(Label.UNOBSERVED)),
        label_weight=payments.label_weight * covered,
    )
