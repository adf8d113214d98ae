"""Judges a recipe, not a model: fitted as of an earlier date, it decides the mature weeks that follow."""

import logging
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from fraudloop.arrays import FloatArray
from fraudloop.bundle.model import Model
from fraudloop.bundle.shelf import open_bundle
from fraudloop.errors import FraudloopError
from fraudloop.evaluation import Evaluator
from fraudloop.weeks import DAY, WEEK, WEEK_MS, to_ms, week_of, weeks_between
from fraudloop.workflow.fit import Fit
from fraudloop.workflow.replay import Replay

log = logging.getLogger(__name__)

_WEEKS = 6
_REFIT_EVERY = 4  # earlier fits fall on a fixed grid of weeks, so most runs find theirs in the cache


@dataclass(frozen=True)
class WalkForward:
    start: datetime
    end: datetime
    fitted_as_of: list[datetime]
    payments: pd.DataFrame
    replays: list[Replay]  # one after another, they cover `payments`
    evaluator: Evaluator

    @property
    def score(self) -> FloatArray:
        return np.concatenate([replay.orders.score for replay in self.replays])

    def chances(self, method: str) -> FloatArray:
        return np.hstack([replay.chances(method) for replay in self.replays])


def walk_forward(fit: Fit, weeks: int | None = None) -> WalkForward | None:
    """None where no week is mature with history before it. With `weeks`, it refits every fourth week."""
    ledger, calendar = fit.ledger, fit.settings.calendar.week_start
    first, last = (week.to_pydatetime() for week in ledger.weekly.index[[0, -1]])
    end = min(week_of(ledger.as_of - ledger.timing.maturity_days * DAY, calendar), last + WEEK)
    earliest = first + WEEK * max(((end - first) // WEEK + 1) // 2, 1)
    start = max(end - (weeks or _WEEKS) * WEEK, earliest)
    if start >= end:
        return None

    fits = _past_runs(fit, weeks_between(start, end))
    if fits is None:
        start = start if weeks else max(start - WEEK * (to_ms(start) // WEEK_MS % _REFIT_EVERY), earliest)
        dates = weeks_between(start, end)[::_REFIT_EVERY] if weeks else [start]
        fits = {date: _fit_earlier(fit, date) for date in dates}

    sample = ledger.sample
    payments = sample[sample.occurred_at.between(start, end, inclusive="left") & sample.mature].reset_index(drop=True)
    if payments.empty:
        return None
    dates = sorted(fits)
    latest_fit = pd.DatetimeIndex(dates).searchsorted(payments.occurred_at, side="right") - 1
    replays = [
        replay
        for index, rows in payments.groupby(latest_fit)
        for replay in Replay.by_week(fits[dates[index]], rows, fit.snapshot)
    ]
    score = np.concatenate([replay.orders.score for replay in replays])
    evaluator = Evaluator(payments, score, fit.settings.economics, seed=fit.settings.training.seed)
    return WalkForward(start, end, dates, payments, replays, evaluator)


def _fit_earlier(fit: Fit, as_of: datetime) -> Model:
    log.info("Walking forward from %s", as_of.date())
    return Fit(fit.snapshot.rewound(as_of)).stored_model()


def _past_runs(fit: Fit, weeks: list[datetime]) -> dict[datetime, Model] | None:
    """The same recipe's own weekly runs, if every one of these weeks had a fresh enough one."""
    store = fit.snapshot.store
    runs = {row.as_of: row.bundle_id for row in store.catalogue.candidates() if row.summary["recipe"] == fit.recipe}
    fresh = [[date for date in runs if week - _REFIT_EVERY * WEEK < date <= week] for week in weeks]
    if not all(fresh):
        return None
    try:
        return {date: open_bundle(store, runs[date]).model for date in set(map(max, fresh))}
    except FraudloopError:  # pruned since
        return None
