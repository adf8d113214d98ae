"""Trains the scorer: a long-term model, a model for each large segment, a short-term model, a calibration.

Every stage is cross-fitted by week, so the next stage, the calibration and the g-functions all get
scores from trees that never saw the row's label. What ships is the mean of a stage's fold models.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import lightgbm
import numpy as np
import pandas as pd

from fraudloop.config import Training
from fraudloop.core.arrays import BoolArray, FloatArray, Matrix
from fraudloop.labels import segments_of
from fraudloop.scoring.boosting import FOLDS, Trainer, TrainingSet, fit_folds, parameters
from fraudloop.scoring.likelihood import CensoredLabels, fit_log_odds
from fraudloop.scoring.scorer import Calibration, Scorer, Stage

log = logging.getLogger(__name__)

_SHORT_TERM = "short-term"
_FEWEST_FRAUDS = 15
_FRAUDS_FOR_A_SEGMENT_MODEL = 300
_CLEAR_GAIN = 4  # in log-likelihood. Each fold stops where its held-out rows look best, which flatters a little
_SHORT_TERM_DAYS = 42  # counted back from the latest order that can have been reported
_CALIBRATION_HALF_LIFE_DAYS = 28
_LEGITIMATE_ROWS = (40_000, 15, 150_000)  # at least, for each fraud, at most
_MOST_FRAUDS = 30_000
_USUAL_SAMPLE = Training().max_rows  # up to which those two limits hold as they are
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class FittedScorer:
    scorer: Scorer
    held_out: FloatArray  # each row's score from trees that never saw its label


def fit_scorer(
    features: Matrix,
    payments: pd.DataFrame,
    *,
    categories: list[int],
    seed: int,
    short_term: bool = True,
    unused: Collection[int] = (),
    by_segment: Mapping[str, Collection[int]] | None = None,
    trainer: Trainer = fit_folds,
) -> FittedScorer:
    """`payments` are in time order, with `age_days`, `draw`, any `segment`, and what `CensoredLabels.of` reads.

    No stage reads the `unused` features. A segment in `by_segment` gets a model however small it is, on those alone.
    """
    fit, by_segment = _StagedTraining(features, payments, categories, seed, unused, trainer), by_segment or {}
    everyone = np.ones(len(payments), dtype=bool)
    fit.add_stage("long-term", everyone)
    if fit.stages:
        for segment in sorted({*fit.large_segments(), *by_segment}):
            fit.add_stage("segment", fit.segments == segment, segment, by_segment.get(segment))
        if short_term and not (recent := fit.days_back < _SHORT_TERM_DAYS).all():
            fit.add_stage(_SHORT_TERM, recent)
    calibration = fit.calibration()
    scorer = Scorer(fit.base_log_odds, tuple(fit.stages), calibration)
    return FittedScorer(scorer, calibration.probability(fit.log_odds, fit.segments))


class _StagedTraining:
    def __init__(
        self,
        features: Matrix,
        payments: pd.DataFrame,
        categories: list[int],
        seed: int,
        unused: Collection[int],
        trainer: Trainer,
    ) -> None:
        self._unused = unused
        self._features, self._categories, self._seed, self._trainer = features, categories, seed, trainer
        self._censored = CensoredLabels.of(payments)
        self._labelled = (self._censored.weight > 0) & (self._censored.exposure + self._censored.reported > 0)
        self._uniform_draw = payments.draw.to_numpy()
        self._explored = payments.label_weight.to_numpy()
        age = payments.age_days.to_numpy()
        self.days_back = age - age[self._labelled].min(initial=age.max())
        # Whole weeks are held out together, since a ring's orders in one week give each other away.
        self._fold = (age // (7 if age.max() - age.min() > 42 else 1)).astype(int) % FOLDS
        self.segments = segments_of(payments)
        self.base_log_odds = self._censored.base_log_odds()
        self.log_odds = np.full(len(payments), self.base_log_odds)
        self.stages: list[Stage] = []

    def large_segments(self) -> list[str]:
        frauds = pd.Series(self._censored.reported).groupby(self.segments).sum().drop("", errors="ignore")
        return list(frauds.index[frauds >= _FRAUDS_FOR_A_SEGMENT_MODEL]) if len(frauds) > 1 else []

    def add_stage(
        self, name: str, among: BoolArray, segment: str | None = None, only: Collection[int] | None = None
    ) -> None:
        """Keeps the stage only if it improves on the stages before it, on rows that it did not see."""
        rows, censored = self._down_sampled(among & self._labelled)
        if (frauds := int(censored.reported.sum())) < _FEWEST_FRAUDS:
            return
        # No model can foresee a new kind of fraud. Judged on its weeks, the long-term ones would stop too early.
        older = self.days_back[rows] >= _SHORT_TERM_DAYS
        judged = (
            older
            if 2 * censored.reported[older].sum() >= max(frauds, 10 * _FEWEST_FRAUDS)
            else np.ones(len(rows), bool)
        )
        inputs, offset = self._inputs(rows, only), self.log_odds[rows]
        options = parameters(frauds, inputs.shape[1], self._seed, nimble=name == _SHORT_TERM)
        boosters = self._trainer(
            TrainingSet(inputs, self._categories, offset, censored, options, self._fold[rows], judged)
        )

        corrected = self._corrected(rows, boosters)
        gain = (censored.losses(offset) - censored.losses(corrected))[judged].sum()
        weight = censored.weight[censored.reported > 0]
        if gain > _CLEAR_GAIN * (weight @ weight) / weight.sum():  # a few heavy frauds make a gain by chance larger
            self.stages.append(Stage.averaging(name, [each for each in boosters if each], segment))
            others = np.setdiff1d(np.flatnonzero(among), rows, assume_unique=True)
            self.log_odds[rows], self.log_odds[others] = corrected, self._corrected(others, boosters)
            trees = self.stages[-1].booster.num_trees()
            log.info("Trained the %s model: %d trees on %d frauds", segment or name, trees, frauds)

    def calibration(self) -> Calibration:
        """Platt scaling, weighted toward recent weeks, with a shrunken shift for each segment."""
        rows, censored = self._down_sampled(self._labelled)
        recency = 0.5 ** (self.days_back[rows] / _CALIBRATION_HALF_LIFE_DAYS)
        counts = pd.Series(self.segments[rows]).value_counts().drop("", errors="ignore")
        segments = sorted(counts.index[:50]) if len(counts) > 1 else []
        log_odds = self.log_odds[rows]
        away, memberships = log_odds - self.base_log_odds, (self.segments[rows] == name for name in segments)
        design = np.column_stack([np.minimum(away, 0), np.maximum(away, 0), np.ones(len(rows)), *memberships])
        priors = np.diag([20.0, 20.0, 2.0, *[15.0] * len(segments)])
        recent = replace(censored, weight=censored.weight * recency)
        below, above, shift, *shifts = fit_log_odds(design, log_odds, recent, priors).tolist()
        below, above = max(1 + below, 0.1), max(1 + above, 0.1)  # the ranking must survive
        return Calibration(self.base_log_odds, below, above, shift, dict(zip(segments, shifts, strict=True)))

    def _corrected(self, rows: np.ndarray, boosters: Sequence[lightgbm.Booster | None]) -> FloatArray:
        """Each row's log-odds with the trees that held its fold out."""
        log_odds: FloatArray = self.log_odds[rows]
        for fold, booster in enumerate(boosters):
            if booster and len(held_out := np.flatnonzero(self._fold[rows] == fold)):
                for part in np.array_split(held_out, len(held_out) // _ROWS_AT_ONCE + 1):
                    log_odds[part] += Stage("fold", booster).correction(self._features[rows[part]], log_odds[part])
        return log_odds

    def _inputs(self, rows: np.ndarray, only: Collection[int] | None) -> Matrix:
        """A feature that is left out keeps its place, as a constant."""
        features: Matrix = self._features[rows]
        features[:, [*(self._unused if only is None else set(range(features.shape[1])) - set(only))]] = 0
        return np.column_stack([features, self.log_odds[rows].astype(np.float32)]) if self.stages else features

    def _down_sampled(self, eligible: BoolArray) -> tuple[np.ndarray, CensoredLabels]:
        """The frauds and enough other rows, weighted. An explored row is kept in proportion to its weight."""
        fraud = self._censored.reported > 0
        frauds, others = (max(int((eligible & side).sum()), 1) for side in (fraud, ~fraud))
        fewest, per_fraud, most = _LEGITIMATE_ROWS
        room = max(len(fraud) / _USUAL_SAMPLE, 1)  # whoever asks for a larger sample wants the trees to see more
        share = np.where(fraud, room * _MOST_FRAUDS / frauds, np.clip(per_fraud * frauds, fewest, room * most) / others)
        probability = np.minimum(share * np.maximum(self._explored, 1), 1)
        rows = np.flatnonzero(eligible & (self._uniform_draw < probability))
        censored = self._censored[rows]
        return rows, replace(censored, weight=censored.weight / probability[rows])
