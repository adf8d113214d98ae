"""All that is learnt in one fit: features, scorer, support, a policy for each method, patterns and hard rules."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from scipy.special import expit

from fraudloop.control import Orders, Policy, Rulebook, WeeklyCounters, policy_from_dict
from fraudloop.core.arrays import BoolArray, FloatArray, IntArray, Matrix, logit
from fraudloop.core.hashing import KeyedHash, digest
from fraudloop.core.jsonable import jsonable, to_json
from fraudloop.features import FeatureSpec
from fraudloop.labels import segments_of
from fraudloop.scoring import Scorer, short_term
from fraudloop.scoring.patterns import Pattern, raised
from fraudloop.scoring.regions import Conditions
from fraudloop.scoring.scorer import Stage
from fraudloop.scoring.support import Support

_SHORT_TERM = "short-term.json"


@dataclass(frozen=True)
class Model:
    spec: FeatureSpec
    scorer: Scorer
    method: str
    policies: dict[str, Policy]  # those of the other methods are kept for later reports to compare
    rulebook: Rulebook
    support: Support
    stored_policy: dict[str, Any] | None = None  # as it was saved, since later formats add fields and draws must stay
    patterns: tuple[Pattern, ...] = ()
    short_term: Stage | None = None  # a refresh's correction to the calibrated score

    @property
    def policy(self) -> Policy:
        return self.policies[self.method]

    def uniforms(self, checkouts: Sequence[str]) -> FloatArray:
        """Two uniform numbers for each checkout, the same however often it is retried."""
        hashes = np.frombuffer(b"".join(map(self._draw_key.bytes, checkouts)), dtype="<u4")
        return np.asarray(hashes.reshape(-1, 2).T / 2**32)

    def sends_trust_signals(self, checkouts: Sequence[str]) -> BoolArray:
        """By a draw of its own, so that the holdout is independent of exploration."""
        return np.asarray(self.uniforms([f"trust\0{each}" for each in checkouts])[0] >= self.policy.trust_holdout)

    def score(self, features: Matrix, segments: np.ndarray) -> FloatArray:
        return self._with_early_labels(self.scorer.score(features, segments), features)

    def score_one(self, features: Matrix, segment: str) -> float:
        """The same number as `score` gives. An array of one costs several times as much as a float."""
        score = self.scorer.score_one(features, segment)
        return (
            self._with_early_labels(np.array([score]), features).item() if self.short_term or self.patterns else score
        )

    def _with_early_labels(self, score: FloatArray, features: Matrix) -> FloatArray:
        """In a pattern, the higher of the two corrections holds, since both were learnt from the same signs."""
        by_pattern = raised(score, features, self.pattern_excesses)
        if not self.short_term:
            return by_pattern
        corrected = expit(logit(score) + self.short_term.correction(features, score))
        return np.asarray(np.where(by_pattern > score, np.maximum(by_pattern, corrected), corrected))

    def contributions(self, features: Matrix, segments: np.ndarray) -> FloatArray:
        weekly = self.scorer.contributions(features, segments)
        return weekly + self.short_term.contributions(features, np.zeros(0))[:, :-1] if self.short_term else weekly

    @property
    def weekly(self) -> "Model":
        """Without what the early labels have taught."""
        return replace(self, patterns=(), short_term=None)

    @property
    def daily_parts(self) -> tuple[object, ...]:
        """A pattern's counts grow every day, which alone changes nothing."""
        trees = self.short_term and self.short_term.booster.model_to_string()
        return [(each.terms, each.excess) for each in self.patterns], trees, self.rulebook.to_dict()

    @cached_property
    def pattern_excesses(self) -> list[tuple[Conditions, float]]:
        return [(conditions, each.excess) for each in self.patterns if (conditions := each.conditions(self.spec))]

    def assess(self, features: Matrix, payments: pd.DataFrame) -> Orders:
        """`payments` has `amount`, and may have `segment`, `margin` and `cost`."""
        score = self.score(features, segments_of(payments))
        return Orders.of(payments, score, self.support.excess(features, payments.amount.to_numpy()))

    def recount(
        self, orders: Orders, recommended: IntArray, action: IntArray, released: BoolArray, counters: WeeklyCounters
    ) -> None:
        """Adds decisions that were made earlier to a week's counters.

        A log does not say which orders lacked support, so their exploration is charged at the highest price.
        """
        self.policy.count(self.policy.expected(orders), recommended, action, counters)
        if (rows := ((recommended != action) | released) & (orders.score > 0)).any():
            orders, recommended = orders[rows], recommended[rows]
            unsupported = recommended > self.policy.recommend(orders)
            orders = replace(orders, excess=unsupported * self.support.highest_excess)
            counters.explored += self.policy.exploration_costs(orders, recommended, action[rows], released[rows])

    @cached_property
    def _draw_key(self) -> KeyedHash:
        """Keyed by the fitted numbers, which no shopper can know and which a repeated run reproduces."""
        return KeyedHash(digest(jsonable(self.scorer.calibration), self.stored_policy or jsonable(self.policy)))

    def save(self, folder: Path) -> None:
        self.scorer.save(folder / "scorer")
        (folder / "features.json").write_text(to_json({"spec": self.spec, "names": self.spec.names}))
        (folder / "policy.json").write_text(to_json(self.policy))
        others = {method: policy for method, policy in self.policies.items() if method != self.method}
        (folder / "other-methods.json").write_text(to_json(others))
        (folder / "support.json").write_text(to_json(self.support))
        self.save_daily_parts(folder)

    def save_daily_parts(self, folder: Path) -> None:
        (folder / "rules.json").write_text(to_json(self.rulebook.to_dict()))
        (folder / "patterns.json").write_text(to_json(self.patterns))
        (folder / _SHORT_TERM).unlink(missing_ok=True)
        if stage := self.short_term:
            (folder / _SHORT_TERM).write_text(
                to_json({"weight": stage.weight, "model": stage.booster.model_to_string()})
            )

    @classmethod
    def load(cls, folder: Path, keyed: KeyedHash) -> "Model":
        features, chosen, others, rules = (
            json.loads((folder / f"{name}.json").read_text())
            for name in ("features", "policy", "other-methods", "rules")
        )
        policies = {method: policy_from_dict(each) for method, each in {chosen["method"]: chosen, **others}.items()}
        spec = FeatureSpec.from_dict(features["spec"])
        regions, found = folder / "support.json", folder / "patterns.json"  # format 1 has neither
        patterns = tuple(map(Pattern.from_dict, json.loads(found.read_text()))) if found.exists() else ()
        support = Support.from_dict(json.loads(regions.read_text())) if regions.exists() else Support()
        scorer, rulebook = Scorer.load(folder / "scorer"), Rulebook.from_dict(rules, keyed)
        return cls(spec, scorer, chosen["method"], policies, rulebook, support, chosen, patterns, _short_term(folder))


def _short_term(folder: Path) -> Stage | None:
    if not (folder / _SHORT_TERM).exists():
        return None
    stored = json.loads((folder / _SHORT_TERM).read_text())
    return Stage(short_term.NAME, lightgbm.Booster(model_str=stored["model"]), weight=stored["weight"])
