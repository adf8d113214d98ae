"""Features of stored orders, computed a week at a time and cached under a digest of all that they read."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from fraudloop.arrays import Matrix
from fraudloop.events import CONTRACTS, Stream
from fraudloop.features.batch import CELLS_AT_ONCE, feature_matrix, to_matrix, to_table
from fraudloop.features.history import Context, History, history_columns, reported_frauds
from fraudloop.features.measures import HORIZON_DAYS
from fraudloop.features.spec import FeatureSpec, key_column
from fraudloop.features.traces import Tracer
from fraudloop.hashing import KeyedHash
from fraudloop.labels import Timing, first_reports, label_timing, week_starts
from fraudloop.progress import with_progress
from fraudloop.store.cache import WeekCache, table_digest
from fraudloop.store.schema import conform
from fraudloop.store.snapshot import Snapshot
from fraudloop.threads import Mapper, in_threads
from fraudloop.weeks import DAY, DAY_MS, WEEK, Weekday, to_ms, week_of, weeks_between

log = logging.getLogger(__name__)

_REQUIRED = CONTRACTS[Stream.TRANSACTIONS].required
_MEMORY = HORIZON_DAYS * DAY
_MOST_LEVELS, _FEWEST_ORDERS_FOR_A_LEVEL = 200, 50


@dataclass
class WeeklyFeatures:
    snapshot: Snapshot
    spec: FeatureSpec
    keyed: KeyedHash
    mapper: Mapper = in_threads
    writes_cache: bool = True

    def matrix(self, payments: pd.DataFrame, pool: pd.DataFrame | None = None) -> Matrix:
        """Features of stored payments, which come in the store's order.

        Those of a `pool` that holds them are cached apart, so that asking again reads no whole week.
        """
        weeks = week_starts(payments.occurred_at, self._week_start)
        by_week = {week.to_pydatetime(): rows for week, rows in weeks.groupby(weeks).indices.items()}
        paths = self._ensure_computed(list(by_week))
        matrix = np.empty((len(payments), len(self.spec.names)), np.float32)
        for week, rows in by_week.items():
            wanted = pl.Series(payments.transaction_id.iloc[rows])
            matrix[rows] = to_matrix(self._pick(week, paths[week], wanted, pool), self.spec)
        return matrix

    def history(self, start: datetime, known_until: datetime | None = None) -> History:
        """All that orders from `start` on can see. Orders before `known_until` may be left out."""
        frauds = self._frauds(start - 2 * _MEMORY, self.snapshot.as_of)
        unmatched = self.reports.filter(pl.col("reported_ms") >= to_ms(start)).join(
            frauds, on="transaction_id", how="anti"
        )
        first = max(start - _MEMORY, known_until) if known_until else start - _MEMORY
        return History(self._orders(first, self.snapshot.as_of), frauds, unmatched)

    def learn_levels(self) -> FeatureSpec:
        """Gives codes to the categories that were common in the latest weeks of data, commonest first."""
        if not self.spec.categorical:
            return self.spec
        end = self._last_week + WEEK
        traces, levels = self._traces_between(end - _MEMORY, end), {}
        for name in self.spec.categorical:
            # Ties go by first use, so that no code depends on the hash key.
            counts = traces.drop_nulls(key_column(name)).group_by(key_column(name), maintain_order=True).len().collect()
            common = counts.filter(pl.col("len") >= _FEWEST_ORDERS_FOR_A_LEVEL)
            levels[name] = tuple(common.sort("len", descending=True, maintain_order=True)[:_MOST_LEVELS, 0])
        self.spec = replace(self.spec, levels=levels)
        return self.spec

    @cached_property
    def timing(self) -> Timing:
        return label_timing(self.snapshot)

    @cached_property
    def reports(self) -> pl.DataFrame:
        """When each disputed payment was first reported as fraud."""
        reports = pl.from_pandas(first_reports(self.snapshot.disputes)[["transaction_id", "fraud_at"]]).drop_nulls()
        return reports.select(pl.col("transaction_id").cast(pl.String), reported_ms=pl.col("fraud_at").dt.epoch("ms"))

    def _ensure_computed(self, weeks: list[datetime]) -> dict[datetime, Path]:
        frauds = self._frauds(weeks[0] - 2 * _MEMORY, weeks[-1] + WEEK)
        paths = {week: self._features_path(week, frauds) for week in weeks}
        runs = list(self._in_runs([week for week, path in paths.items() if not self._cache.has(path)]))
        for run in with_progress(runs, len(runs), log, "Features: %d of %d parts"):
            for week, table in zip(run, self._compute(run, frauds), strict=True):
                self._cache.put(paths[week], table)
        return paths

    def _features_path(self, week: datetime, frauds: pl.DataFrame) -> Path:
        seen = frauds.filter(pl.col("reported_ms").is_between(to_ms(week - _MEMORY), to_ms(week + WEEK) - 1))
        reads = self._inputs(week - _MEMORY, week + WEEK), table_digest(seen)
        return self._cache.path("features", week, reads, self.timing, self.spec.names)

    def _pick(self, week: datetime, whole: Path, wanted: pl.Series, pool: pd.DataFrame | None) -> pl.DataFrame:
        def rows_of(path: Path, ids: pl.Series) -> pl.DataFrame:
            return self._cache.scan(path).filter(pl.col("transaction_id").is_in(ids.implode())).collect()

        pooled = self._cache.path("pooled-features", week, whole.name)
        if self._cache.has(pooled) and len(found := rows_of(pooled, wanted)) == len(wanted):
            return found
        if pool is None:
            return rows_of(whole, wanted)
        first, last = pool.occurred_at.searchsorted([week, week + WEEK])
        self._cache.put(pooled, rows_of(whole, pl.Series(pool.transaction_id.iloc[first:last])))
        return rows_of(pooled, wanted)

    def _in_runs(self, weeks: list[datetime]) -> Iterator[list[datetime]]:
        """Neighbouring weeks share most of their history, so they are computed together as far as memory allows."""
        run: list[datetime] = []
        for week in weeks:
            orders = sum(
                file.rows for file in self.snapshot.files(Stream.TRANSACTIONS, (run or [week])[0], week + WEEK)
            )
            if run and (week != run[-1] + WEEK or orders * len(self.spec.names) > CELLS_AT_ONCE):
                yield run
                run = []
            run.append(week)
        if run:
            yield run

    def _compute(self, weeks: list[datetime], frauds: pl.DataFrame) -> Iterator[pl.DataFrame]:
        parts = [self._traces(week).collect() for week in weeks]
        traces, orders = pl.concat(parts), self._orders(weeks[0] - _MEMORY, weeks[-1] + WEEK)
        row = (pl.int_range(pl.len(), dtype=pl.Int32) - (len(orders) - len(traces))).clip(-1)
        history = History(orders.with_columns(row=row), frauds)
        contexts = [
            (len(part), Context.at(to_ms(week), history, self.spec, self.timing))
            for week, part in zip(weeks, parts, strict=True)
        ]
        matrix = feature_matrix(traces, history, contexts, self.spec, self.mapper)
        del history, orders
        for part in parts:
            yield to_table(matrix[: len(part)], part, self.spec)
            matrix = matrix[len(part) :]

    def _traces(self, week: datetime) -> pl.LazyFrame:
        def trace() -> Iterator[pl.DataFrame]:
            yield Tracer(self.spec, self.keyed).many(self.snapshot.transactions(week, week + WEEK, self.spec.columns))

        return self._cache.get([self._cache.path("traces", week, self._inputs(week, week + WEEK))], trace)[0]

    def _traces_between(self, start: datetime, end: datetime) -> pl.LazyFrame:
        weeks = self._stored_weeks(start, end)
        traces = [self._traces(week) for week in with_progress(weeks, len(weeks), log, "Hashing keys: %d of %d weeks")]
        return pl.concat(traces) if traces else self._none.lazy()

    def _orders(self, start: datetime, end: datetime) -> pl.DataFrame:
        return self._traces_between(start, end).select(history_columns(self.spec)).collect()

    def _frauds(self, start: datetime, end: datetime) -> pl.DataFrame:
        """Those among the orders of these weeks that have been reported so far."""
        weeks = self._stored_weeks(start, end) or [self._last_week]
        disputed = self.snapshot.changes.disputed([(week, week + WEEK) for week in weeks])
        each = with_progress(zip(weeks, disputed, strict=True), len(weeks), log, "Finding frauds: %d of %d weeks")
        orders = pl.concat([self._suspects(week, ids) for week, ids in each]).collect()
        flags = orders.filter("flagged").select(
            "transaction_id", reported_ms=pl.col("ms") + self.timing.flag_days * DAY_MS
        )
        frauds = reported_frauds(orders.drop("flagged"), pl.concat([self.reports, flags]))
        return frauds.filter(pl.col("reported_ms") < to_ms(self.snapshot.as_of))

    def _suspects(self, week: datetime, disputed: pl.Series) -> pl.LazyFrame:
        """The traces of the week's disputed or flagged orders."""

        def trace() -> Iterator[pl.DataFrame]:
            stored = self.snapshot.transactions(week, week + WEEK, {*self.spec.columns, "is_fraud"})
            orders = conform(stored, Stream.TRANSACTIONS, "is_fraud").filter(
                pl.col("transaction_id").is_in(disputed.implode()) | pl.col("is_fraud")
            )
            traces = Tracer(self.spec, self.keyed).many(orders)
            yield traces.select(history_columns(self.spec)).with_columns(flagged=orders["is_fraud"].fill_null(False))

        inputs = self._inputs(week, week + WEEK), table_digest(disputed.to_frame())
        return self._cache.get([self._cache.path("suspects", week, inputs)], trace)[0]

    @property
    def _none(self) -> pl.DataFrame:
        """No traces, with their columns."""
        return Tracer(self.spec, self.keyed).many(conform(pl.DataFrame(), Stream.TRANSACTIONS, *_REQUIRED).clear())

    def _stored_weeks(self, start: datetime, end: datetime) -> list[datetime]:
        first, last = (week_of(edge, self._week_start) for edge in self.snapshot.span or (start, start))
        return weeks_between(max(week_of(start, self._week_start), first), min(end, last + WEEK))

    def _inputs(self, start: datetime, end: datetime) -> tuple[object, ...]:
        files = [file.name for file in self.snapshot.files(Stream.TRANSACTIONS, start, end)]
        return files, min(end, self.snapshot.as_of), replace(self.spec, levels={}), self.keyed.fingerprint

    @cached_property
    def _cache(self) -> WeekCache:
        return WeekCache(self.snapshot.store.workspace.cache, self.writes_cache)

    @property
    def _week_start(self) -> Weekday:
        return self.snapshot.store.workspace.settings.calendar.week_start

    @property
    def _last_week(self) -> datetime:
        return week_of(self.snapshot.span[1] if self.snapshot.span else self.snapshot.as_of, self._week_start)
