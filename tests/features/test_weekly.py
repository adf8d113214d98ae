import shutil

import numpy as np

from fraudloop.features import FeatureSpec, WeeklyFeatures
from fraudloop.hashing import KeyedHash
from fraudloop.simulation import Scenario, simulate
from fraudloop.store.snapshot import Snapshot
from tests.events import a_dispute, load, load_weeks, weeks_cached

SCENARIO = Scenario(orders_per_week=200, fraud_share=0.1)


def features_as_of(store, week):
    spec = FeatureSpec.of(store.workspace.settings.features, {"card_id", "device_id"})
    return WeeklyFeatures(Snapshot(store, SCENARIO.week_start(week)), spec, KeyedHash("test"))


def compute(store, week):
    """The matrix, and the weeks whose features had to be computed."""
    features = features_as_of(store, week)
    with weeks_cached(store, "features", SCENARIO.start) as computed:
        matrix = features.matrix(features.snapshot.payments())
    return matrix, computed


def test_a_run_computes_only_the_weeks_that_are_new_or_that_a_correction_touches(store):
    weeks = load_weeks(store, simulate(SCENARIO, 20))
    earlier, _ = compute(store, 19)

    later, computed = compute(store, 20)
    assert computed == [19]
    np.testing.assert_array_equal(later[: len(earlier)], earlier)
    shutil.rmtree(store.workspace.cache)
    np.testing.assert_array_equal(compute(store, 20)[0], later)  # a week alone, or together with its neighbours

    load(
        store,
        transactions=[weeks[2].transactions.iloc[0][["transaction_id", "occurred_at"]].to_dict() | {"amount": 1.0}],
    )
    assert compute(store, 20)[1] == list(range(2, 16))  # it is forgotten after 13 weeks

    undisputed = weeks[10].truth.query("not fraud").transaction_id.iloc[0]
    load(store, disputes=[a_dispute(undisputed, SCENARIO.week_start(17))])
    assert compute(store, 20)[1] == [17, 18, 19]


def test_a_sample_from_the_pool_needs_no_whole_week(store):
    load_weeks(store, simulate(SCENARIO, 4))
    everything, features = compute(store, 4)[0], features_as_of(store, 4)
    payments = features.snapshot.payments()
    pool = payments[::2]

    np.testing.assert_array_equal(features.matrix(pool[::2], pool), everything[::4])
    np.testing.assert_array_equal(features.matrix(payments[1::2]), everything[1::2])  # none of these is in the pool
    for whole_week in (store.workspace.cache / "features").iterdir():
        whole_week.write_text("unreadable")
    np.testing.assert_array_equal(features.matrix(pool[1::2]), everything[2::4])
