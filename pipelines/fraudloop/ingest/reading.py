"""Turns a table's cells into typed columns under our names."""

import logging
from dataclasses import dataclass
from functools import cached_property

import polars as pl
from babel.numbers import is_currency

from fraudloop.config import Workspace
from fraudloop.errors import FraudloopError
from fraudloop.events import CONTRACTS, Column, Stream
from fraudloop.hashing import KeyedHash
from fraudloop.ingest.cards import card_columns, holds_card_numbers, long_numbers, protected
from fraudloop.ingest.fields import AIDS, DISPUTE_NAMES, ID, TIME_OF_DAY, TIMEZONE
from fraudloop.ingest.formats.table import Rows, Table
from fraudloop.ingest.layout import layout_rows
from fraudloop.ingest.mapping import Mapping
from fraudloop.ingest.problems import Problems
from fraudloop.ingest.values.cells import Cells, Habits, trimmed
from fraudloop.ingest.values.money import Money, read_currencies
from fraudloop.ingest.values.numbers import read_numbers
from fraudloop.ingest.values.text import read_text
from fraudloop.ingest.values.times import read_times, with_time_of_day
from fraudloop.ingest.values.words import FLAG_WORDS, SKIP, read_words
from fraudloop.threads import in_threads

log = logging.getLogger(__name__)

ROW = "\0row"
_CONTEXT = ("currency", TIMEZONE)


@dataclass(frozen=True)
class Reading:
    events: pl.DataFrame  # bad rows included, each with its number under ROW
    rows: int
    problems: Problems
    columns: dict[str, str]  # ours = theirs
    currency: str | None  # of the amounts, if the file named any


def read_table(table: Table, mapping: Mapping, workspace: Workspace) -> Reading:
    columns = mapping.columns_of(table)
    absent = [name for name in mapping.features.named if name not in {*columns, *mapping.defaults}]
    if absent and mapping.stream is Stream.TRANSACTIONS:
        log.info("%s has no column for the features %s.", table.origin, ", ".join(absent))
    reader = _Reader(table, mapping, columns, workspace)
    events = reader.events()
    return Reading(events, len(events) + reader.malformed, reader.problems, columns, reader.money.currency)


class _Reader:
    def __init__(self, table: Table, mapping: Mapping, columns: dict[str, str], workspace: Workspace) -> None:
        self._mapping, self._source, self._workspace = mapping, mapping.source, workspace
        self._home = _home_currency(workspace, mapping)
        self._habits = Habits()
        self.money = Money(self._source, self._home)
        self.problems = Problems(table.origin)

        rows = table.read(list(dict.fromkeys(columns.values())))
        self.malformed = len(rows.malformed)
        if rows.malformed:
            self.problems.add(pl.Series(list(rows.malformed)), None, pl.Series(list(rows.malformed.values())))
        self._rows, self._raw = rows.numbers, _by_our_names(table.origin, rows, columns, mapping.defaults)
        self._typed: dict[str, pl.Series] = {}
        dated_by = CONTRACTS[mapping.stream].dated_by
        if table.for_people:
            self._keep(~layout_rows(self._raw, columns, dated_by))
        if dated_by and TIME_OF_DAY in self._raw:
            self._raw[dated_by] = with_time_of_day(self._raw[dated_by], self._raw.pop(TIME_OF_DAY))

    def events(self) -> pl.DataFrame:
        fields = self._mapping.fields
        # Words can drop rows, and currencies and zones are needed to read amounts and times.
        for name in sorted(self._raw, key=lambda name: (not fields[name].words, name not in _CONTEXT)):
            cells = Cells(self._raw.pop(name), self._rows, self.problems, self._habits)
            values = self._typed[name] = self._values(name, fields[name], cells)
            if fields[name].required:
                cells.reject(values.is_null(), f"stands where {name} is required.")
            if fields[name].kind in ("word", "flag"):
                self._keep(values.ne_missing(SKIP))
        stored = [name for name in fields if name in self._typed and name not in AIDS]
        events = {name: _finished(self._typed[name], fields[name]) for name in stored}
        return pl.DataFrame(events | {ROW: self._rows})

    def _values(self, name: str, column: Column, cells: Cells) -> pl.Series:
        match column.kind:
            case "word" | "flag":
                return read_words(cells, name, column.words or FLAG_WORDS, self._mapping.words(name))
            case "time":
                return read_times(cells, self._source, self._typed.get(TIMEZONE))
            case "money":
                return self._amounts(name, cells)
            case "number" | "chance":
                return self._numbers(column, cells)
            case "text":
                return read_currencies(cells, self._home) if name == "currency" else self._text(name, cells)

    def _amounts(self, name: str, cells: Cells) -> pl.Series:
        is_price = name in ("amount", "dispute_amount")  # margins and costs do come with three decimals
        amounts = self.money.read(cells, self._typed.get("currency"), doubt_points=is_price)
        if name == "amount" and self._mapping.stream is Stream.TRANSACTIONS:
            cells.reject(amounts < 0, "is negative. Leave refunds out of a file of payments.")
            return amounts
        return amounts.abs() if is_price else amounts  # processors show a dispute as a debit

    def _numbers(self, column: Column, cells: Cells) -> pl.Series:
        numbers = read_numbers(cells, self._source.decimal)
        if column.kind == "chance":
            cells.reject(~numbers.is_between(0, 1), "is not a chance between 0 and 1.")
        elif ((numbers >= 1e14).any()) and holds_card_numbers(cells.raw.cast(pl.String)):
            raise self._unprotected(cells)
        return numbers

    def _text(self, name: str, cells: Cells) -> pl.Series:
        text = read_text(cells)
        if name in card_columns(self._mapping.features):
            hashes = {number: protected(number, self._keyed) for number in long_numbers(text)}
            return text.replace(hashes) if hashes else text
        if name not in (ID, *DISPUTE_NAMES) and holds_card_numbers(text):
            raise self._unprotected(cells)
        return text

    def _unprotected(self, cells: Cells) -> FraudloopError:
        return FraudloopError(
            f'{self.problems.origin}, "{cells.raw.name}" holds full card numbers. '
            "Map it to card_id, where they are hashed before they are stored."
        )

    @cached_property
    def _keyed(self) -> KeyedHash:
        return KeyedHash(self._workspace.hash_key())

    def _keep(self, wanted: pl.Series) -> None:
        if not wanted.all():
            self.problems.forget(self._rows.filter(~wanted))
            self._rows = self._rows.filter(wanted)
            self._raw = {name: column.filter(wanted) for name, column in self._raw.items()}
            self._typed = {name: column.filter(wanted) for name, column in self._typed.items()}


def _home_currency(workspace: Workspace, mapping: Mapping) -> str | None:
    code = (workspace.settings.economics.currency or "").upper()
    if code and not is_currency(code):
        raise FraudloopError(f'economics.currency: "{code}" is not a currency code such as USD.')
    if mapping.source.rates and not code:
        raise FraudloopError(f"sources.{mapping.name} has rates. Say into what, with currency under [economics].")
    return code or None


def _by_our_names(origin: str, rows: Rows, columns: dict[str, str], defaults: dict[str, str]) -> dict[str, pl.Series]:
    """Each column keeps their name, for messages."""
    for column in rows.cells:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            raise FraudloopError(f'{origin}, "{column.name}" holds {column.dtype.base_type()}, not plain values.')
    raw = dict(zip(columns, in_threads(trimmed, map(rows.cells.get_column, columns.values())), strict=True))
    for ours, value in defaults.items():
        blank = pl.repeat(None, len(rows.numbers), eager=True).alias(f"defaults.{ours}")
        raw[ours] = raw.get(ours, blank).cast(pl.String).fill_null(value)
    return raw


def _finished(values: pl.Series, column: Column) -> pl.Series:
    if column.kind == "flag":
        return values == "true"
    return values.cast(pl.Enum(column.words)) if column.words else values
