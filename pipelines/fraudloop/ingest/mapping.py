"""Which of a file's columns is which of ours."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from fraudloop.config import Features, Source
from fraudloop.errors import FraudloopError, did_you_mean
from fraudloop.events import Stream
from fraudloop.ingest.fields import AIDS, DISPUTE_NAMES, Fields, fields_of, order_fields
from fraudloop.ingest.formats.table import Table, folded
from fraudloop.ingest.presets import PRESETS, Preset
from fraudloop.ingest.values.words import FLAG_WORDS, SKIP


@dataclass(frozen=True)
class Mapping:
    """A source's settings, applied to one stream."""

    name: str
    source: Source
    stream: Stream
    features: Features
    orders_only: bool = False  # leaves out all that is learnt after checkout

    @cached_property
    def fields(self) -> Fields:
        return order_fields(self.features) if self.orders_only else fields_of(self.stream, self.features)

    @cached_property
    def preset(self) -> Preset:
        return PRESETS[self.source.preset] if self.source.preset else Preset(self.stream, (), {})

    @property
    def defaults(self) -> dict[str, str]:
        defaults = self.preset.defaults | self.source.defaults
        return {ours: value for ours, value in defaults.items() if ours in self.fields}

    @property
    def stated(self) -> dict[str, str]:
        """The columns that the settings insist on."""
        return {ours: theirs for ours, theirs in self.source.columns.items() if theirs and ours in self.fields}

    def words(self, ours: str) -> dict[str, str]:
        return self.preset.words.get(ours, {}) | self.source.words.get(ours, {})

    def names_for(self, ours: str) -> tuple[str, ...]:
        """What the file may call this column, in order of preference."""
        if ours in self.source.columns:
            return (self.source.columns[ours],) if self.source.columns[ours] else ()
        if ours in self.preset.columns:
            return self.preset.columns[ours]
        return (ours,) if self._goes_by_our_name(ours) else ()

    def found_in(self, header: list[str]) -> dict[str, str]:
        """Ours = theirs, for each column that the header has."""
        spellings = {folded(name): name for name in reversed(header)}
        found: dict[str, str] = {}
        for ours in self.fields:
            for name in self.names_for(ours):
                if theirs := name if name in header else spellings.get(folded(name)):
                    found.setdefault(ours, theirs)
        return found

    def missing_from(self, header: list[str]) -> list[str]:
        required = [ours for ours, column in self.fields.items() if column.required]
        supplied = {*self.found_in(header), *self.defaults.keys() - self.stated.keys()}
        return [ours for ours in dict.fromkeys((*required, *self.stated)) if ours not in supplied]

    def columns_of(self, table: Table) -> dict[str, str]:
        """As `found_in`, but refuses a table that lacks a column or has it twice."""
        if missing := self.missing_from(table.header):
            raise FraudloopError(self._explain(missing, table))
        found = self.found_in(table.header)
        for theirs in found.values():
            if table.header.count(theirs) > 1:
                raise FraudloopError(f'{table.origin} has two columns called "{theirs}". Rename one.')
        return found

    def check(self) -> None:
        """Refuses settings that name a column or a word that does not exist."""
        known = fields_of(self.stream, self.features)
        for setting in ("columns", "words", "defaults"):
            for ours in getattr(self.source, setting).keys() - known.keys():
                raise FraudloopError(
                    f'sources.{self.name}.{setting}: "{ours}" is neither a column of {self.stream} '
                    f"nor named under [features].{did_you_mean(ours, known)}"
                )
        for ours, meanings in self.source.words.items():
            allowed = FLAG_WORDS if known[ours].kind == "flag" else known[ours].words
            if not allowed:
                raise FraudloopError(f"sources.{self.name}.words: {ours} has no fixed words to map to.")
            for meaning in set(meanings.values()) - {*allowed, SKIP, ""}:
                choices = ", ".join((*allowed, SKIP))
                raise FraudloopError(f'sources.{self.name}.words.{ours}: "{meaning}" is not among {choices}.')

    def _goes_by_our_name(self, ours: str) -> bool:
        if ours in self.features.named:
            return True
        # An order's own "status" or "reason" is seldom that of a dispute.
        of_a_dispute = self.stream is Stream.TRANSACTIONS and ours in DISPUTE_NAMES
        if self.source.preset or ours in AIDS or of_a_dispute:
            return False
        # With amount = "Cost", that column is not also our cost. An email can well be the account too.
        return self.fields[ours].kind == "text" or folded(ours) not in map(folded, self.stated.values())

    def _explain(self, missing: list[str], table: Table) -> str:
        lines = []
        for ours in missing:
            theirs = (*self.names_for(ours), ours)[0]
            purpose = "" if theirs == ours else f", which {self.name} reads as {ours}"
            lines.append(f'{table.origin} has no column "{theirs}"{purpose}.{did_you_mean(theirs, table.header)}')
        more = ", ..." if len(table.header) > 30 else "."
        lines.append(f"Its columns are: {', '.join(filter(None, table.header[:30]))}{more}")
        lines.append(f"Map them under a source's columns. `fraudloop init {table.origin}` proposes a mapping.")
        return "\n".join(lines)


def expected_names(mappings: Iterable[Mapping]) -> frozenset[str]:
    return frozenset(
        folded(name) for mapping in mappings for ours in mapping.fields for name in mapping.names_for(ours)
    )
