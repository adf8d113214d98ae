"""Timelines for many orders at once: events sorted by key and time, then binary search and prefix sums."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from fraudloop.core.arrays import IntArray
from fraudloop.features.definitions.aggregates import HORIZON, MANY_PARTNERS, Value

_POSITION_BITS = 32


def grouped(codes: IntArray) -> IntArray:
    """A stable argsort, by way of a plain sort, which is several times quicker."""
    packed: IntArray = codes.astype(np.int64) << _POSITION_BITS
    packed |= np.arange(len(codes))
    packed.sort()
    packed &= 2**_POSITION_BITS - 1
    return packed


class Timelines:
    """`stamps` and `asked` are sorted, and each is its key's code times a long span, plus its time."""

    def __init__(self, stamps: IntArray, cents: IntArray, asked: IntArray) -> None:
        self._stamps = stamps
        self._cents = cents
        self._asked = asked
        self._edges: dict[bytes, IntArray] = {}

    def count(self, window: Value, skip: Value = 0) -> Value:
        return self._edge(skip) - self._edge(window)

    def cents(self, window: Value, skip: Value = 0) -> Value:
        return self._running_cents[self._edge(skip)] - self._running_cents[self._edge(window)]

    def since_last(self) -> Value:
        return self._age_at(self._edge(0) - 1, otherwise=HORIZON)

    def since_first(self) -> Value:
        return self._age_at(self._edge(HORIZON), otherwise=0)

    @cached_property
    def _running_cents(self) -> IntArray:
        return _running(self._cents)

    def _edge(self, window: Value) -> IntArray:
        """How many events sort before the start of each order's window."""
        reach = np.minimum(window, HORIZON)
        if reach.size and reach.min() == reach.max():
            reach = reach.min()
        if (name := reach.tobytes()) not in self._edges:
            self._edges[name] = np.searchsorted(self._stamps, self._asked - reach)
        return self._edges[name]

    def _age_at(self, positions: IntArray, otherwise: int) -> IntArray:
        if not len(self._stamps):
            return np.full(len(self._asked), otherwise)
        return np.where(self.count(HORIZON) > 0, self._asked - self._stamps.take(positions, mode="clip"), otherwise)


class EndingTimelines(Timelines):
    """Each order sees only the events before its own stamp in `ends`."""

    def __init__(self, stamps: IntArray, cents: IntArray, asked: IntArray, ends: IntArray) -> None:
        super().__init__(stamps, cents, asked)
        self._ends = np.searchsorted(stamps, ends)

    def _edge(self, window: Value) -> IntArray:
        return np.minimum(super()._edge(window), self._ends)


class OrderTimelines(Timelines):
    """Also knows each event's partners. The asked orders are among the events, at `positions`."""

    def __init__(
        self, stamps: IntArray, cents: IntArray, positions: IntArray, partners: Mapping[str, pd.Series]
    ) -> None:
        super().__init__(stamps, cents, stamps[positions])
        self._positions = positions
        self._partners = partners
        self._pairs: dict[str, tuple[IntArray, IntArray, IntArray]] = {}

    def partners(self, partner: str, window: int) -> Value:
        """A partner's visits form runs with no gap longer than the window; count the runs that overlap it."""
        codes, order, gaps = self._pair(partner)
        starts, ends = np.empty((2, len(order)), dtype=bool)
        starts[order], ends[order] = gaps[:-1] > window, gaps[1:] > window
        named = codes >= 0
        running = _running(starts & named)[self._edge(0)] - _running(ends & named)[self._edge(window)]
        return np.minimum(running, MANY_PARTNERS)

    def since_last_with(self, partner: str) -> Value:
        codes, order, gaps = self._pair(partner)
        # Orders at the same instant do not see each other, so each takes the gap before the first of them.
        first_of_tie = np.maximum.accumulate(np.where(gaps[:-1] > 0, np.arange(len(order)), 0))
        since = np.empty(len(order))
        since[order] = np.minimum(gaps[first_of_tie], HORIZON)
        return np.where(codes >= 0, since, np.nan)[self._positions]

    def _pair(self, partner: str) -> tuple[IntArray, IntArray, IntArray]:
        """Events by partner, key and time, and the gap before each (and after the last) within its pair."""
        if partner not in self._pairs:
            codes = pd.factorize(self._partners[partner])[0]
            order = grouped(codes + 1)
            gaps = np.full(len(order) + 1, HORIZON + 1)
            gaps[1:-1] = np.where(np.diff(codes[order]) == 0, np.diff(self._stamps[order]), HORIZON + 1)
            self._pairs[partner] = codes, order, gaps
        return self._pairs[partner]


def _running(values: np.ndarray) -> IntArray:
    totals = np.zeros(len(values) + 1, dtype=np.int64)
    np.cumsum(values, out=totals[1:])
    return totals
