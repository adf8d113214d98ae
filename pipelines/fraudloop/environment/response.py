"""How one factor's weekly level answers the chargeback rate.

level(t) = a + slope x watched rate(t) + drift(t) + noise, with an AR(1) drift. A year is only 52 readings,
so the slope is one number, can only be negative, and is shrunk to 0 unless it is clearly there. A bank may also
mind only the part of the rate that lies above a limit.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from fraudloop.core.arrays import FloatArray

_FEWEST_WEEKS = 8
_TEST_WEEKS = 20
# Any other rate than the control paper's must fit better by this much (twice the log-likelihood), or picking the
# best of several would find reactions in noise.
_HANDICAP = 5
_LIMIT_QUANTILES = (0.25, 0.45, 0.65, 0.8)  # of the watched rate
_CLEAR = 3.0  # standard errors
_PERSISTENCE, _DRIFT = np.array(list(product([0.0, 0.6, 0.9], [0.0005, 0.002, 0.005, 0.012, 0.03, 0.08]))).T


class WatchedRate(NamedTuple):
    """A mean of weekly chargeback rates: final ones by the week of payment, or `reported` ones as they came."""

    spread_weeks: int
    lag_weeks: int
    reported: bool = False
    limit: float = 0.0  # only what lies above it counts


class ReportedRates(NamedTuple):
    rate: FloatArray
    unseen: FloatArray  # the share of a week's reports that are of payments from before the data, and so are guessed


@dataclass(frozen=True)
class WeeklyLevels:
    """One entry for each past week. NaN where there is none."""

    level: FloatArray
    variance: FloatArray
    rate: FloatArray  # what the bank may have reacted to, `lag` weeks later
    rate_variance: FloatArray
    same_week_rate: FloatArray
    lag: int
    maturity_weeks: int
    delay_weeks: int  # how long it takes for a week's level to be known
    reported: ReportedRates | None = None  # given for the bank, which sees the reports as they arrive

    @property
    def candidates(self) -> list[WatchedRate]:
        """The control paper's comes first."""
        means = [WatchedRate(spread, self.lag) for spread in (1, 3, 6)]
        if self.reported is None:
            return means
        later = (WatchedRate(1, self.lag + more) for more in (2, 4))
        return [*means, *later, *(WatchedRate(spread, 1, reported=True) for spread in (2, 4, 8))]

    def series(self, watched: WatchedRate) -> FloatArray:
        """Three rows: that rate in each week, its variance, and the share of it that stems from before the data."""
        rows = np.array([self.rate, self.rate_variance, 0 * self.rate])
        if watched.reported and self.reported is not None:
            rows = np.array([self.reported.rate, 0 * self.rate, self.reported.unseen])
        means = pd.DataFrame(rows.T).rolling(watched.spread_weeks, min_periods=1).mean().shift(watched.lag_weeks)
        return np.asarray(means.fillna({0: means[0].mean(), 1: 0, 2: 1}).to_numpy().T)


@dataclass(frozen=True)
class Response:
    at_zero: float
    slope: float = 0.0  # as used: shrunk, and 0 without skill
    spread_weeks: int = 1
    estimate: float | None = None  # the slope as fitted
    standard_error: float | None = None
    error: float | None = None  # root mean square, out of time
    carried_error: float | None = None  # the same for carrying the mature level forward
    lag_weeks: int = 0
    reported: bool = False
    limit: float = 0.0

    @property
    def watched(self) -> WatchedRate:
        return WatchedRate(self.spread_weeks, self.lag_weeks, self.reported, self.limit)

    @property
    def has_skill(self) -> bool:
        return self.error is not None and self.carried_error is not None and self.error < self.carried_error

    def level(self, rate: float) -> float:
        return self.at_zero + self.slope * max(rate - self.limit, 0)


def trailing_rate(rate: FloatArray, week: int, spread: int) -> float:
    """The mean of the `spread` rates up to `week`, or the latest there is."""
    known = pd.Series(rate[: max(week, 0) + 1]).dropna()
    return float(known.iloc[-spread:].mean()) if len(known) else 0.0


def carried_level(observed: WeeklyLevels, now: int) -> float:
    """The level of the weeks that were mature at `now`, the latest counting most, shrunk toward 1."""
    weeks = np.flatnonzero(np.isfinite(observed.level[: max(now - observed.maturity_weeks, 0)]))
    weight = 0.5 ** ((weeks.max(initial=0) - weeks) / 4) / (observed.variance[weeks] + 1e-5)
    return float((weight @ observed.level[weeks] + 100) / (weight.sum() + 100))


def fit_response(observed: WeeklyLevels, now: int, ahead: int) -> Response:
    """The response for week `now + ahead`, if it beat carrying forward on past weeks that it had not seen."""
    lagged = {watched: observed.series(watched) for watched in observed.candidates}
    misses = []
    for week in _usable_weeks(observed)[-_TEST_WEEKS:]:
        then = int(week) - ahead
        if past := _trained(observed, lagged, then, int(week)):
            forecasts = past.level(lagged[past.watched._replace(limit=0)][0][week]), carried_level(observed, then)
            misses.append(np.array(forecasts) - observed.level[week])

    fitted = _trained(observed, lagged, now, now + ahead)
    if fitted is None or len(misses) < 4:
        return Response(carried_level(observed, now))
    error, carried_error = np.sqrt(np.mean(np.square(misses), axis=0))
    fitted = replace(fitted, error=error, carried_error=carried_error)
    return fitted if fitted.has_skill else replace(fitted, at_zero=carried_level(observed, now), slope=0.0)


def _usable_weeks(observed: WeeklyLevels) -> np.ndarray:
    earlier = pd.Series(observed.rate).shift(observed.lag).to_numpy()
    return np.flatnonzero(np.isfinite(observed.level + earlier + observed.same_week_rate))


def _trained(observed: WeeklyLevels, lagged: dict[WatchedRate, FloatArray], now: int, target: int) -> Response | None:
    weeks = _usable_weeks(observed)
    weeks = weeks[weeks < now - observed.delay_weeks]
    if len(weeks) < _FEWEST_WEEKS:
        return None
    level, noise, ones = observed.level[weeks], observed.variance[weeks], np.ones(len(weeks))

    def series(watched: WatchedRate) -> tuple[FloatArray, FloatArray, FloatArray]:
        rate, rate_variance, unseen = lagged[watched._replace(limit=0)][:, weeks]
        return np.maximum(rate - watched.limit, 0), rate_variance, unseen

    def regress(watched: WatchedRate, slope: float) -> "_Regression":
        rate, rate_variance, unseen = series(watched)
        # An attack raises the rate and the declines together. The same week's rate takes that up.
        design = np.column_stack([rate, unseen, observed.same_week_rate[weeks], ones])
        return _Regression.best(design, level, noise + slope**2 * rate_variance, weeks)

    plain = next(iter(lagged))
    first_guess = regress(plain, 0).coefficients[0]
    fits = {watched: regress(watched, first_guess) for watched in lagged}

    def merit(watched: WatchedRate) -> float:
        return fits[watched].likelihood - _HANDICAP * ((watched._replace(limit=0) != plain) + (watched.limit > 0))

    if observed.reported is not None and len(weeks) >= 2 * _FEWEST_WEEKS:
        for promising in sorted(fits, key=lambda each: fits[each].likelihood)[-2:]:
            for limit in np.quantile(series(promising)[0], _LIMIT_QUANTILES).tolist():
                fits[promising._replace(limit=limit)] = regress(promising._replace(limit=limit), first_guess)
    watched = max(fits, key=merit)
    fit = fits[watched]
    estimate, standard_error = float(fit.coefficients[0]), fit.first_standard_error
    clarity = -estimate / standard_error
    slope = estimate * (1 - (_CLEAR / clarity) ** 4) if clarity > _CLEAR else 0.0

    rate, rate_variance, unseen = series(watched)
    rest = _Regression.best(
        np.column_stack([ones, unseen]), level - slope * rate, noise + slope**2 * rate_variance, weeks
    )
    drift = rest.drift**2 * rest.persistence ** (target - weeks) @ rest.whitened_residuals
    return Response(
        float(rest.coefficients[0] + drift),
        slope,
        estimate=estimate,
        standard_error=standard_error,
        **watched._asdict(),
    )


@dataclass(frozen=True)
class _Regression:
    """Generalized least squares, with the drift that has the highest likelihood on a grid."""

    coefficients: FloatArray
    first_standard_error: float
    likelihood: float
    persistence: float
    drift: float
    whitened_residuals: FloatArray

    @classmethod
    def best(cls, design: FloatArray, level: FloatArray, noise: FloatArray, weeks: np.ndarray) -> "_Regression":
        apart = np.abs(weeks[:, None] - weeks)
        covariance = _DRIFT[:, None, None] ** 2 * _PERSISTENCE[:, None, None] ** apart + np.diag(noise)
        solved = np.linalg.solve(covariance, np.column_stack([design, level]))
        information = design.T @ solved[..., :-1] + 1e-6 * np.eye(design.shape[1])
        uncertainty = np.linalg.inv(information)
        coefficients = uncertainty @ design.T @ solved[..., -1:]
        whitened = (solved[..., -1:] - solved[..., :-1] @ coefficients)[..., 0]
        likelihood = -(np.linalg.slogdet(covariance)[1] + ((level - (design @ coefficients)[..., 0]) * whitened).sum(1))
        # The restricted likelihood picks the drift, since the plain one underrates it in short series.
        best = int(np.argmax(likelihood - np.linalg.slogdet(information)[1]))
        misfit = level @ whitened[best] / max(len(level) - design.shape[1], 1)  # above 1 between the grid's steps
        error = float(np.sqrt(uncertainty[best, 0, 0] * max(misfit, 1)))
        return cls(coefficients[best, :, 0], error, likelihood[best], _PERSISTENCE[best], _DRIFT[best], whitened[best])
