"""The trained scorer: boosted stages whose log-odds add up, then one calibration."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import lightgbm
import numpy as np
from scipy.special import expit

from fraudloop.core.arrays import FloatArray, Matrix

_FEW_ROWS = 64  # below this, starting threads costs more than it saves


@dataclass(frozen=True)
class Stage:
    """Corrects the log-odds of the stages before it. Any stage but the first also gets them as its last input."""

    name: str
    booster: lightgbm.Booster
    segment: str | None = None  # applies to this segment alone
    weight: float = 1.0  # of each tree

    @classmethod
    def averaging(cls, name: str, boosters: Sequence[lightgbm.Booster], segment: str | None = None) -> "Stage":
        """Their trees join one model, since at checkout a call to LightGBM costs more than its trees do."""
        parts = [booster.model_to_string().partition("end of trees")[0].partition("Tree=0\n") for booster in boosters]
        header = re.sub(r"tree_sizes=.*\n", "", parts[0][0])  # without them, the trees are read one after another
        trees = "".join(first + rest for _, first, rest in parts)
        return cls(name, lightgbm.Booster(model_str=f"{header}{trees}end of trees\n"), segment, 1 / len(boosters))

    def inputs(self, features: Matrix, log_odds: FloatArray) -> Matrix:
        if self._input_count == features.shape[1]:
            return features
        return np.concatenate([features, log_odds.astype(np.float32)[:, None]], axis=1)

    def correction(self, features: Matrix, log_odds: FloatArray) -> FloatArray:
        threads = 1 if len(features) < _FEW_ROWS else 0
        raw = self.booster.predict(self.inputs(features, log_odds), raw_score=True, num_threads=threads)
        return np.multiply(raw, self.weight)

    def contributions(self, features: Matrix, log_odds: FloatArray) -> FloatArray:
        """SHAP values: a column for each input, and one for the mean."""
        return np.multiply(self.booster.predict(self.inputs(features, log_odds), pred_contrib=True), self.weight)

    @cached_property
    def _input_count(self) -> int:
        return self.booster.num_feature()


@dataclass(frozen=True)
class Calibration:
    """Log-odds to log-odds: a line with a bend at the base rate, since safe orders' scores err differently."""

    bend: float
    slope_below: float
    slope_above: float
    shift: float
    segment_shifts: dict[str, float]  # an unseen segment gets none

    def probability(self, log_odds: FloatArray, segments: np.ndarray) -> FloatArray:
        away = log_odds - self.bend
        calibrated = self.bend + self.shift + away * np.where(away < 0, self.slope_below, self.slope_above)
        for segment, shift in self.segment_shifts.items():
            calibrated[segments == segment] += shift
        return np.asarray(expit(calibrated))

    def probability_of_one(self, log_odds: float, segment: str) -> float:
        away = log_odds - self.bend
        calibrated = self.bend + self.shift + away * (self.slope_below if away < 0 else self.slope_above)
        return float(expit(calibrated + self.segment_shifts.get(segment, 0.0)))


@dataclass(frozen=True)
class Scorer:
    base_log_odds: float
    stages: tuple[Stage, ...]
    calibration: Calibration

    def score(self, features: Matrix, segments: np.ndarray) -> FloatArray:
        log_odds = np.full(len(features), self.base_log_odds)
        for stage in self.stages:
            if (rows := _rows_of(stage, segments)) is not None:
                log_odds[rows] += stage.correction(features[rows], log_odds[rows])
        return self.calibration.probability(log_odds, segments)

    def score_one(self, features: Matrix, segment: str) -> float:
        log_odds = self.base_log_odds
        for stage in self.stages:
            if stage.segment in (None, segment):
                log_odds += stage.correction(features, np.array([log_odds])).item()
        return self.calibration.probability_of_one(log_odds, segment)

    def contributions(self, features: Matrix, segments: np.ndarray) -> FloatArray:
        """How far each feature raises each order's log-odds (SHAP values, summed over the stages)."""
        log_odds, total = np.full(len(features), self.base_log_odds), np.zeros(features.shape)
        for stage in self.stages:
            if (rows := _rows_of(stage, segments)) is not None:
                parts = stage.contributions(features[rows], log_odds[rows])
                total[rows] += parts[:, : features.shape[1]]
                log_odds[rows] += parts.sum(axis=1)
        return total

    def importance(self, names: Sequence[str]) -> dict[str, float]:
        """Each feature's share of the gain from all splits, largest first."""
        gains = sum(
            (stage.booster.feature_importance("gain")[: len(names)] for stage in self.stages),
            np.zeros(len(names)),
        )
        return {
            names[index]: float(gains[index] / gains.sum())
            for index in np.argsort(-gains, kind="stable")
            if gains[index]
        }

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for index, stage in enumerate(self.stages):
            (folder / f"stage-{index}.txt").write_text(stage.booster.model_to_string())
        summary = {
            "base_log_odds": self.base_log_odds,
            "stages": [{"name": stage.name, "segment": stage.segment, "weight": stage.weight} for stage in self.stages],
            "calibration": asdict(self.calibration),
        }
        (folder / "scorer.json").write_text(json.dumps(summary, indent=1))

    @classmethod
    def load(cls, folder: Path) -> "Scorer":
        summary = json.loads((folder / "scorer.json").read_text())
        stages = tuple(
            Stage(booster=lightgbm.Booster(model_str=(folder / f"stage-{index}.txt").read_text()), **stage)
            for index, stage in enumerate(summary["stages"])
        )
        return cls(summary["base_log_odds"], stages, Calibration(**summary["calibration"]))


def _rows_of(stage: Stage, segments: np.ndarray) -> slice | np.ndarray | None:
    if stage.segment is None:
        return slice(None) if len(segments) else None
    rows = np.flatnonzero(segments == stage.segment)
    return rows if len(rows) else None
