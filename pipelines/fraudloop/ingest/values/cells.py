"""One column as the file gave it, and the way to complain about it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import polars as pl

from fraudloop.ingest.problems import Problems, shown

BLANKS = ["", "NULL", "null", "None", "NaN", "nan", "NaT", "N/A", "n/a", "#N/A", "<NA>", r"\N"]
_ALSO_BLANK_UNLESS_TEXT = ["NA", "-", "\u2013", "\u2014"]  # NA is also Namibia
INVISIBLE = "\u200b\u200e\u200f\ufeff"  # left by copying from a web page
_MOST_WORDS = 5_000  # a column with more has no fixed vocabulary


@dataclass
class Habits:
    """What one column of a file has shown, for those that leave it open."""

    decimal: str | None = None
    day_first: bool | None = None


@dataclass(frozen=True)
class Cells:
    raw: pl.Series
    rows: pl.Series
    problems: Problems
    habits: Habits

    def reject(self, bad: pl.Series, cause: str, *, phrases: bool = False) -> None:
        """Marks rows as bad. The cause continues a sentence that begins with the value."""
        if bad.any():
            causes = shown(self.raw.filter(bad), phrases=phrases) + f" {cause}"
            self.problems.add(self.rows.filter(bad), self.raw.name, causes)

    def refuse(self, bad: pl.Series, cause: str) -> NoReturn:
        """For doubt about the whole column, which setting rows aside would not settle."""
        value = shown(self.raw.filter(bad).head(1))[0]
        self.problems.refuse_at(self.rows.filter(bad)[0], self.raw.name, f"{value} {cause}")

    def only(self, wanted: pl.Series) -> "Cells":
        return Cells(self.raw.filter(wanted), self.rows.filter(wanted), self.problems, self.habits)


def trimmed(raw: pl.Series) -> pl.Series:
    """Without padding, and with null for every spelling of nothing."""
    if raw.dtype.is_float():
        return raw.fill_nan(None)
    if raw.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return raw
    return _without(raw.cast(pl.String).str.strip_chars(), BLANKS)


def spelled(raw: pl.Series) -> pl.Series:
    """As text to be parsed: full-width digits and odd spaces become plain ones."""
    return _without(raw.cast(pl.String), _ALSO_BLANK_UNLESS_TEXT).str.normalize("NFKC").str.strip_chars(INVISIBLE)


def translated(raw: pl.Series, meaning: Callable[[str], str | None]) -> tuple[pl.Series, pl.Series]:
    """The meaning of each cell, and which cells have none. Each distinct word is looked up once."""
    text = raw.cast(pl.String)
    words = text.drop_nulls().unique().sort().head(_MOST_WORDS)
    meanings = pl.Series([meaning(word) if word else "" for word in spelled(words)], dtype=pl.String)
    found = text.replace_strict(words, meanings, default=None, return_dtype=pl.String)
    return _without(found, [""]), found.is_null() & text.is_not_null()


def _without(text: pl.Series, blanks: list[str]) -> pl.Series:
    short = text.filter(text.str.len_bytes() <= max(len(blank.encode()) for blank in blanks))
    return text.set(text.is_in(blanks).fill_null(False), None) if short.is_in(blanks).any() else text
