"""Stored payments as a model sees them."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import polars as pl

from fraudloop.arrays import FloatArray, IntArray
from fraudloop.bundle.model import Model
from fraudloop.control import Orders
from fraudloop.features import WeeklyFeatures
from fraudloop.labels import segments_of, week_starts
from fraudloop.store.snapshot import Snapshot
from fraudloop.weeks import DAY


@dataclass(frozen=True)
class Replay:
    model: Model
    orders: Orders
    ruled: IntArray

    @classmethod
    def of(cls, model: Model, payments: pd.DataFrame, snapshot: Snapshot) -> "Replay":
        """For payments that make up one week."""
        return cls._scored(model, payments, WeeklyFeatures(snapshot, model.spec, model.rulebook.keyed))

    @classmethod
    def by_week(cls, model: Model, payments: pd.DataFrame, snapshot: Snapshot) -> Iterator["Replay"]:
        features = WeeklyFeatures(snapshot, model.spec, model.rulebook.keyed)
        weeks = week_starts(payments.occurred_at, snapshot.store.workspace.settings.calendar.week_start)
        return (cls._scored(model, rows, features) for _, rows in payments.groupby(weeks))

    @classmethod
    def _scored(cls, model: Model, payments: pd.DataFrame, features: WeeklyFeatures) -> "Replay":
        score = model.scorer.score(features.matrix(payments), segments_of(payments))
        facts = pl.from_pandas(payments[["transaction_id"]])
        if model.rulebook.rules:
            first, last = (time.to_pydatetime() for time in payments.occurred_at.iloc[[0, -1]])
            stored = features.snapshot.transactions(first, last + DAY, model.rulebook.columns)
            facts = facts.join(stored, on="transaction_id", how="left", maintain_order="left")
        return cls(model, Orders.of(payments, score), model.apply_rules(facts, score)[1])

    def chances(self, method: str | None = None) -> FloatArray:
        policy = self.model.policies[method or self.model.method]
        return policy.chances(self.orders, policy.recommend(self.orders, self.ruled), self.ruled)
