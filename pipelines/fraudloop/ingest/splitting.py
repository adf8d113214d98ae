"""Sorts the good rows of a file into streams, with one row for each event."""

from collections.abc import Iterable

import polars as pl

from fraudloop.config.order_columns import order_fields
from fraudloop.core.errors import FraudloopError
from fraudloop.core.events import CONTRACTS, Stream
from fraudloop.ingest.disputes import with_reasons
from fraudloop.ingest.fields import BOOKED_AT, DISPUTE_NAMES, ID, REASON_TEXT, RECORD_TYPE, ROW
from fraudloop.ingest.history import LoadedEvents
from fraudloop.ingest.journal import sort_journal
from fraudloop.ingest.mapping import Mapping
from fraudloop.ingest.reading import ParsedFile

_ENOUGH_TO_TELL = 20


def split(parsed: ParsedFile, mapping: Mapping, history: LoadedEvents) -> dict[Stream, pl.DataFrame]:
    """Rows that contradict each other join the reading's problems."""
    parts = _parts(parsed, mapping, history)
    if Stream.DISPUTES in parts:
        parts[Stream.DISPUTES] = with_reasons(parts[Stream.DISPUTES], parsed.problems)
    repeating = [stream for stream, part in parts.items() if _has_repeats(part, stream)]
    for stream in repeating:
        if stream not in (Stream.DISPUTES, Stream.REFUNDS):
            _report_conflicts(_good(parts[stream], parsed), stream, parsed)
    tables = {stream: _good(part, parsed).drop(ROW) for stream, part in parts.items()}
    return tables | {stream: _merged(tables[stream], stream) for stream in repeating}


def _parts(parsed: ParsedFile, mapping: Mapping, history: LoadedEvents) -> dict[Stream, pl.DataFrame]:
    if mapping.stream is not Stream.TRANSACTIONS:
        return {mapping.stream: parsed.events.drop("currency", strict=False)}
    if RECORD_TYPE not in mapping.aids.intersection(parsed.events.columns):
        return _payment_parts(parsed.events, parsed, mapping)
    journal = sort_journal(parsed, mapping, history)
    parts = _payment_parts(journal.payments, parsed, mapping)
    for stream, more in ((Stream.OUTCOMES, journal.later_outcomes), (Stream.DISPUTES, journal.disputes)):
        parts[stream] = pl.concat([parts.get(stream, more.clear()), more], how="diagonal_relaxed")
    return parts


def _payment_parts(events: pl.DataFrame, parsed: ParsedFile, mapping: Mapping) -> dict[Stream, pl.DataFrame]:
    own = {*order_fields(mapping.features), "is_fraud"}
    parts = {Stream.TRANSACTIONS: events.select(pl.selectors.by_name(*filter(own.__contains__, events.columns), ROW))}
    for stream in (Stream.DECISIONS, Stream.OUTCOMES):
        if names := [name for name in events.columns if name in CONTRACTS[stream].columns.keys() - own]:
            parts[stream] = events.select(ID, *names, ROW).filter(_any_given(names))
    if names := [name for name in events.columns if name in DISPUTE_NAMES.keys() - own]:
        columns = [pl.col(name).alias(DISPUTE_NAMES[name]) for name in names]
        disputes = events.select(ID, ROW, *columns, *{REASON_TEXT}.intersection(events.columns) - own)
        parts[Stream.DISPUTES] = _carried_disputes(disputes, parsed, mapping)
    return parts


def _carried_disputes(disputes: pl.DataFrame, parsed: ParsedFile, mapping: Mapping) -> pl.DataFrame:
    if "reported_at" not in disputes.columns:
        disputes = disputes.with_columns(reported_at=None)
    # Undisputed rows may still show an amount of 0 or a default, so only these prove a dispute.
    proof = {"dispute_id", "kind", "reason", "status"}.intersection(disputes.columns) - mapping.defaults.keys()
    is_dated, is_proven = pl.col("reported_at").is_not_null(), _any_given(proof)
    column = parsed.columns.get("reported_at")
    undated = disputes.filter(~is_dated, is_proven)
    parsed.problems.add(undated[ROW], column, "the row has a dispute but no date for it (reported_at).")
    only_dated = len(disputes.filter(is_dated, ~is_proven))
    if only_dated >= _ENOUGH_TO_TELL and only_dated > 0.8 * len(disputes) and "kind" not in mapping.defaults:
        raise FraudloopError(
            f'{parsed.problems.origin}, "{column}": as reported_at, it would make {only_dated:,} of '
            f"{len(disputes):,} payments disputed. If it is the date on which each row was booked, map it to "
            f"{BOOKED_AT} instead, and the column that says which rows are chargebacks to {RECORD_TYPE}. "
            f"`fraudloop init {parsed.problems.origin}` in a new folder proposes both."
        )
    return disputes.filter(is_dated)


def _any_given(names: Iterable[str]) -> pl.Expr:
    return pl.any_horizontal(False, *(pl.col(name).is_not_null() for name in names))


def _good(part: pl.DataFrame, parsed: ParsedFile) -> pl.DataFrame:
    bad = parsed.problems.rows()
    return part.filter(~pl.col(ROW).is_in(bad.implode())) if len(bad) else part


def _key(part: pl.DataFrame, stream: Stream) -> list[str]:
    return [name for name in CONTRACTS[stream].key if name in part.columns]


def _has_repeats(part: pl.DataFrame, stream: Stream) -> bool:
    # Hashes are quicker to count than text, and a collision costs only a closer look.
    return part.select(_key(part, stream)).hash_rows().n_unique() < len(part)


def _report_conflicts(part: pl.DataFrame, stream: Stream, parsed: ParsedFile) -> None:
    key = _key(part, stream)
    repeated = part.filter(pl.len().over(key) > 1)
    first, last = pl.col(ROW).min().over(key), pl.col(ROW).max().over(key)
    for name in repeated.drop(*key, ROW).columns:
        differing = repeated.filter(pl.col(name).drop_nulls().n_unique().over(key) > 1)
        other = pl.when(pl.col(ROW) == first).then(last).otherwise(first)
        cause = pl.format("row {} has the same transaction_id, and these rows differ here. Keep one.", other)
        parsed.problems.add(differing[ROW], parsed.columns.get(name), differing.select(cause).to_series())


def _merged(part: pl.DataFrame, stream: Stream) -> pl.DataFrame:
    """Where undated rows of one dispute or refund differ, the graver reading wins: lost, fraud, the larger amount."""
    key = _key(part, stream)
    gravest = {
        "status": pl.col("status").max(),
        "reason": pl.col("reason").min(),
        "amount": pl.col("amount").max(),
    }
    rules = gravest if stream in (Stream.DISPUTES, Stream.REFUNDS) else {}
    values = [rules.get(name, pl.col(name).first(ignore_nulls=True)) for name in part.columns if name not in key]
    return part.group_by(key, maintain_order=True).agg(values)
