import shutil
from dataclasses import replace

import numpy as np
import pytest

from fraudloop.core.hashing import KeyedHash
from fraudloop.features import FeatureSpec, WeeklyFeatures
from fraudloop.simulation import Scenario, simulate
from fraudloop.store.snapshot import Snapshot
from tests.events import a_dispute, load, load_weeks, weeks_cached

pytestmark = pytest.mark.slow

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


def never(function, tasks):
    raise AssertionError("These features should have come from the cache.")


@pytest.mark.parametrize("keys_held", [0, 10**9], ids=["streamed", "held"])
def test_payments_have_the_same_features_however_few_are_asked_for_at_a_time(store, monkeypatch, keys_held):
    load_weeks(store, simulate(SCENARIO, 17))
    everything, features = compute(store, 17)[0], features_as_of(store, 17)
    payments = features.snapshot.payments()
    shutil.rmtree(store.workspace.cache)
    monkeypatch.setattr("fraudloop.features.offline.weekly._KEYS_HELD", keys_held)

    for rows in (slice(7, None, 500), slice(None, None, 3), slice(None)):
        np.testing.assert_array_equal(features.matrix(payments[rows]), everything[rows])


def test_the_rest_of_a_pool_is_computed_ahead(store):
    load_weeks(store, simulate(SCENARIO, 4))
    features = features_as_of(store, 4)
    payments, cached = features.snapshot.payments(), replace(features, mapper=never)

    features.matrix(payments[::4], pool=payments[::2])

    np.testing.assert_array_equal(cached.matrix(payments[2::4]), features.matrix(payments)[2::4])
    shutil.rmtree(store.workspace.cache)
    features.matrix(payments[::4], pool=payments[::2])
    with pytest.raises(AssertionError, match="from the cache"):
        cached.matrix(payments[1::4])
