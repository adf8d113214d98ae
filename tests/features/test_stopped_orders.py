"""An attempt that never went through cannot be disputed, so its silence is no evidence of good."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from fraudloop.bundle.batch import decide_table
from fraudloop.bundle.folder import Bundle
from fraudloop.bundle.restore import stored_history
from fraudloop.core.hashing import KeyedHash
from fraudloop.core.weeks import WEEK
from fraudloop.features import FeatureSpec, WeeklyFeatures
from fraudloop.gate.scored import ScoredWeek
from fraudloop.store.snapshot import Snapshot
from tests.events import a_dispute, a_payment, at, load
from tests.merchant import AS_OF
from tests.production.workspaces import open_store

ATTEMPTS = [f"attempt-{number}" for number in range(40)]


@pytest.fixture
def device(store):
    """Three frauds on one device, forty more attempts, and a later order whose features are asked for."""
    frauds = [a_payment(f"fraud-{number}", "2026-03-02", device_id="d") for number in range(3)]
    attempts = [a_payment(each, "2026-03-10", device_id="d") for each in ATTEMPTS]
    others = [a_payment(f"other-{number}", "2026-03-03", device_id=f"e{number}") for number in range(300)]
    load(
        store,
        transactions=[*frauds, *attempts, *others, a_payment("asked", "2026-04-07", device_id="d")],
        disputes=[a_dispute(each["transaction_id"], "2026-03-09") for each in frauds],
    )

    def features(**changes):
        snapshot = Snapshot(store, at("2026-04-13"))
        spec = replace(FeatureSpec.of(store.workspace.settings.features, {"device_id"}), **changes)
        [row] = WeeklyFeatures(snapshot, spec, KeyedHash("test")).matrix(snapshot.payments()[-1:])
        return dict(zip(spec.names, row, strict=True))

    return features


def log(store, **rows):
    load(store, **{stream: [{"transaction_id": each, **row} for each in ATTEMPTS] for stream, row in rows.items()})


@pytest.mark.parametrize(
    "logged",
    [
        {"decisions": {"action": "reject"}},
        {"decisions": {"action": "review"}},
        {"decisions": {"action": "review"}, "outcomes": {"review": "rejected"}},
        {"outcomes": {"bank": "declined"}},
    ],
)
def test_a_device_keeps_its_island_and_its_risk_however_often_it_is_stopped(store, device, logged):
    approved = device()
    log(store, **logged)
    stopped = device()

    assert (approved["island.frauds"], stopped["island.frauds"], stopped["island.good_orders"]) == (0, 3, 0)
    assert stopped["device_id.clean_since_fraud"] <= 3 < approved["device_id.clean_since_fraud"]
    assert stopped["device_id.risk_91d"] > 3 * approved["device_id.risk_91d"]
    assert stopped["device_id.orders_91d"] == approved["device_id.orders_91d"] == 43
    assert device(format=1) == approved


def test_an_outcome_that_is_recorded_later_changes_no_earlier_feature(store, device):
    before = device()

    log(store, outcomes={"bank": "declined", "recorded_at": "2026-04-10"})

    assert device() == before


@pytest.mark.parametrize("week", [-2, 0], ids=["before the cut-off", "after it"])
@pytest.mark.slow
def test_training_and_decide_give_stored_orders_the_same_scores(workspace, week):
    bundle, start = Bundle.open(workspace), AS_OF + week * WEEK
    snapshot = Snapshot(open_store(workspace), start + 2 * WEEK if week else start + WEEK)

    decided = decide_table(bundle, snapshot.transactions(start), stored=stored_history(bundle, snapshot, start))

    trained = [each.orders.score for each in ScoredWeek.by_week(bundle.model, snapshot.payments(start), snapshot)]
    assert bundle.history().orders.select(pl.col("stopped").mean()).collect().item() > 0.1
    np.testing.assert_array_equal(decided["score"], np.concatenate(trained))
