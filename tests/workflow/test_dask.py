"""The Dask engine, on a real cluster of two worker processes."""

import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.metrics import average_precision_score

from fraudloop.config import Workspace
from fraudloop.config.settings import Engine
from fraudloop.features import WeeklyFeatures
from fraudloop.labels import segments_of
from fraudloop.simulation import simulate
from fraudloop.store import Store
from fraudloop.store.snapshot import Snapshot
from fraudloop.workflow.dask_engine import DaskWorkers
from fraudloop.workflow.fit import Fit
from tests.merchant import AS_OF, SCENARIO, WEEKS

pytestmark = pytest.mark.slow


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_the_cluster_gives_the_same_features_and_as_good_a_model(workspace, client):
    settings = Workspace.open(workspace).settings
    local = Fit(Snapshot(Store(Workspace(workspace, settings)), AS_OF))
    features, local_scorer = local.features, local.scorer.scorer
    (workspace / "cache").rename(workspace / "local-cache")
    on_dask = settings.model_copy(update={"engine": Engine(kind="dask", scheduler=client.scheduler.address)})
    remote = Fit(Snapshot(Store(Workspace(workspace, on_dask)), AS_OF))

    np.testing.assert_array_equal(remote.features, features)
    assert "[tree_learner: data]" in remote.scorer.scorer.stages[0].booster.model_to_string()

    later = Snapshot(local.snapshot.store, SCENARIO.week_start(WEEKS + 2))
    orders = later.payments(AS_OF)
    frauds = {each for week in simulate(SCENARIO, WEEKS + 2) for each in week.truth.transaction_id[week.truth.fraud]}
    inputs = WeeklyFeatures(later, local.spec, local.keyed).matrix(orders), segments_of(orders)
    ours, theirs = (
        average_precision_score(orders.transaction_id.isin(frauds), scorer.score(*inputs))
        for scorer in (local_scorer, remote.scorer.scorer)
    )
    assert theirs == pytest.approx(ours, abs=0.05)
    assert ours > 0.4


def test_feature_work_survives_a_lost_worker(workspace, client, tmp_path):
    fit = Fit(Snapshot(Store(Workspace.open(workspace)), SCENARIO.week_start(2)))
    expected, died = fit.features, tmp_path / "died"

    def dying_once(function, tasks):
        def work(task):
            if not died.exists():
                died.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return function(task)

        return DaskWorkers(client).map(work, tasks)

    on_cluster = WeeklyFeatures(fit.snapshot, fit.spec, fit.keyed, dying_once)
    (workspace / "cache").rename(workspace / "local-cache")

    np.testing.assert_array_equal(on_cluster.matrix(fit.ledger.sample), expected)
    assert died.exists()
