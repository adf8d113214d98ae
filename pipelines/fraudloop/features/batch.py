"""Features for many orders at once. The work splits by entity, for threads or for a Dask cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from fraudloop.arrays import IntArray, Matrix
from fraudloop.features.history import Context, History
from fraudloop.features.measures import HORIZON, Baseline, Measure, Past, Value
from fraudloop.features.spec import FeatureSpec, key_column
from fraudloop.features.timelines import OrderTimelines, Timelines, grouped
from fraudloop.threads import Mapper, in_threads

CELLS_AT_ONCE = 100_000_000  # orders x features
_ROWS_IN_A_SHARD = 1_500_000


@dataclass(frozen=True)
class Baselines:
    ends: IntArray  # the row at which each one gives way to the next
    each: list[Baseline]

    def of(self, rows: IntArray) -> Baseline:
        """A baseline whose fields hold a value for each row, or one value where all agree."""
        which = np.searchsorted(self.ends, rows, side="right")

        def spread(values: Sequence[Value]) -> Value:
            return values[0] if len(set(values)) == 1 else np.array(values)[which]

        lags, fraud_rates, money_rates = zip(*map(astuple, self.each), strict=True)
        return Baseline(tuple(map(spread, zip(*lags, strict=True))), spread(fraud_rates), spread(money_rates))


@dataclass(frozen=True)
class Shard:
    """All events for some of one key's values."""

    spec: FeatureSpec
    key: str
    orders: pl.DataFrame  # in time order; `row` numbers those that are asked about, and is -1 for the rest
    frauds: pl.DataFrame
    baselines: Baselines


def feature_table(
    traces: pl.DataFrame,
    history: History,
    contexts: Sequence[tuple[int, Context]],
    spec: FeatureSpec,
    mapper: Mapper = in_threads,
) -> pl.DataFrame:
    """Features of `traces`, which `history.orders` must number in a `row` column. Categories stay hashed.

    Each of `contexts` serves the next so many traces.
    """
    baselines = Baselines(np.cumsum([count for count, _ in contexts]), [context.baseline for _, context in contexts])
    shards = (shard for key in spec.keys for shard in _shards(key, history, baselines, spec))
    blocks = {key: np.full((len(spec.measures[key]), len(traces)), np.nan, np.float32) for key in spec.keys}
    for key, rows, values in mapper(measure_shard, shards):
        for column, computed in zip(blocks[key], values, strict=True):
            column[rows] = computed
    measured = [
        pl.Series(f"{key}.{measure.name}", column)
        for key in spec.keys
        for measure, column in zip(spec.measures[key], blocks[key], strict=True)
    ]
    return traces.select(
        *(traces[name] for name in spec.own_words),
        *measured,
        *_island_features(traces, contexts, spec),
        *(pl.col(key_column(name)).alias(f"category.{name}") for name in spec.categorical),
    )


def to_matrix(table: pl.DataFrame, spec: FeatureSpec) -> Matrix:
    """Codes the categories. A rare or unseen one counts as missing."""
    coded = table.with_columns(
        pl.col(f"category.{name}").replace_strict(levels, range(len(levels)), default=None, return_dtype=pl.Float32)
        for name in spec.categorical
        for levels in [spec.levels.get(name, ())]
    )
    return np.asarray(coded.select(pl.nth(*map(coded.get_column_index, spec.names))).to_numpy(order="c"), np.float32)


def _shards(key: str, history: History, baselines: Baselines, spec: FeatureSpec) -> Iterator[Shard]:
    """Each is cut only when a worker is ready for it. Keys are hashes, so their values spread evenly."""
    name = key_column(key)
    orders = history.orders.select("row", "ms", "whole_cents", name, *map(key_column, spec.partners[key]))
    frauds = history.frauds.select("reported_ms", "whole_cents", name)
    count = -(-len(orders) // _ROWS_IN_A_SHARD)
    if count == 1:
        yield Shard(spec, key, orders, frauds, baselines)
        return
    of_orders, of_frauds = ((events[name] % count).cast(pl.UInt16) for events in (orders, frauds))
    for shard in range(count):
        yield Shard(spec, key, orders.filter(of_orders == shard), frauds.filter(of_frauds == shard), baselines)


def measure_shard(shard: Shard) -> tuple[str, IntArray, list[Matrix]]:
    measures = shard.spec.measures[shard.key]
    return shard.key, *measure_key(shard.orders, shard.frauds, shard.key, measures, shard.baselines)


def measure_key(
    orders: pl.DataFrame, frauds: pl.DataFrame, key: str, measures: Sequence[Measure], baselines: Baselines
) -> tuple[IntArray, list[Matrix]]:
    """The asked rows that have this key, and each measure's values for them."""
    name = key_column(key)
    orders, frauds = orders.drop_nulls(name), frauds.drop_nulls(name)
    keys, rows = orders[name].to_numpy(), orders["row"].to_numpy()
    values = pd.Index(pd.unique(keys[rows >= 0]))
    if values.empty:
        return np.empty(0, np.int64), [np.empty(0, np.float32)] * len(measures)

    ms = orders["ms"].to_numpy()
    origin, span = ms[0] - HORIZON, ms[-1] - ms[0] + 3 * HORIZON
    frauds = frauds.filter(pl.col("reported_ms").is_between(origin, ms[-1]))

    def sort(keys: IntArray, ms: IntArray) -> tuple[IntArray, IntArray]:
        codes = values.get_indexer(keys) + 1
        order = grouped(codes)[np.count_nonzero(codes == 0) :]
        return order, (codes * span + (ms - origin))[order]

    order, stamps = sort(keys, ms)
    fraud_order, fraud_stamps = sort(frauds[name].to_numpy(), frauds["reported_ms"].to_numpy())
    cents, rows = orders["whole_cents"].to_numpy()[order], rows[order]
    positions = np.flatnonzero(rows >= 0)
    partners = {
        column.name.removeprefix(key_column("")): _nullable(column).take(order)
        for column in orders.drop("row", "ms", "whole_cents", name)
    }
    past = Past(
        OrderTimelines(stamps, cents, positions, partners),
        Timelines(fraud_stamps, frauds["whole_cents"].to_numpy()[fraud_order], stamps[positions]),
        cents[positions],
        baselines.of(rows[positions]),
    )
    return rows[positions], [measure.of(past).astype(np.float32) for measure in measures]


def _nullable(keys: pl.Series) -> Any:
    return pd.arrays.IntegerArray(keys.fill_null(0).to_numpy(), keys.is_null().to_numpy())


def _island_features(
    traces: pl.DataFrame, contexts: Sequence[tuple[int, Context]], spec: FeatureSpec
) -> list[pl.Series]:
    """For each statistic, the largest among the islands that the order touches."""
    statistics = np.zeros((len(spec.island_words), len(traces)), np.float32)
    firsts = accumulate((count for count, _ in contexts), initial=0)
    for (first, (count, context)), entity in product(zip(firsts, contexts, strict=False), spec.entities):
        keys = traces.slice(first, count).select(key=key_column(entity)).with_row_index("row", first)
        touched = keys.join(context.islands.filter(entity=entity), on="key")
        rows = touched["row"].to_numpy()
        found = touched.drop("row", "key", "entity", "island").to_numpy().T
        statistics[:-1, rows] = np.maximum(statistics[:-1, rows], found)
        statistics[-1, rows] += 1
    return [pl.Series(name, column) for name, column in zip(spec.island_words, statistics, strict=True)]
