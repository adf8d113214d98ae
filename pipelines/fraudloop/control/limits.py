"""The week so far, and the hard stops that keep reviews within capacity and exploration within its budget."""

from dataclasses import dataclass
from operator import add, sub

import numpy as np

from fraudloop.core.arrays import BoolArray, FloatArray, IntArray
from fraudloop.core.events import REVIEW

_HEAD_START = 1 / 7  # of the budget, which may be spent before any of the week has passed


@dataclass
class WeeklyCounters:
    orders: int = 0
    reviews: int = 0
    chargebacks: float = 0.0  # expected, as are the settlements: `prospective` steers by their ratio
    settlements: float = 0.0
    explored: float = 0.0  # the expected cost of what has been explored

    def __add__(self, other: "WeeklyCounters") -> "WeeklyCounters":
        return WeeklyCounters(*map(add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "WeeklyCounters") -> "WeeklyCounters":
        return WeeklyCounters(*map(sub, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Capacity:
    share: float
    head_start: float  # orders that the team may run ahead by, so that Monday morning's first can be reviewed

    def allowance(self, orders_seen: IntArray) -> FloatArray:
        return np.asarray(self.share * np.maximum(orders_seen, self.head_start))


@dataclass(frozen=True)
class Draws:
    """How each order would be decided if the budget allowed. Row 0 holds with room for a review, and row 1 without."""

    recommended: IntArray
    action: IntArray
    may_cost: FloatArray  # the most that exploring it could cost
    costs: FloatArray  # what its draw does cost


def apply_limits(
    draws: Draws, allowance: FloatArray, budget: float, elapsed: FloatArray, counters: WeeklyCounters
) -> tuple[BoolArray, BoolArray]:
    """For each order in turn, whether a review fits and whether it may be explored. Adds the spending to `counters`.

    The budget is paced by the share of the week that has `elapsed`, not by orders, which an attacker can multiply.
    """
    paced = budget * (elapsed + _HEAD_START)

    def limits(rows: int | IntArray, reviews: int | IntArray, spent: float | FloatArray) -> tuple[BoolArray, BoolArray]:
        room = reviews + 1 <= allowance[rows]
        return room, (spent < paced[rows]) & (spent + draws.may_cost[1 - room, rows] <= budget)

    # Few orders can move either counter, so only they are taken one by one.
    counted = np.flatnonzero(((draws.recommended == REVIEW) | (draws.action == REVIEW) | (draws.costs > 0)).any(axis=0))
    reviews, spent = [counters.reviews], [counters.explored]
    for row in counted.tolist():
        room, funded = limits(row, reviews[-1], spent[-1])
        cell = 1 - room, row
        reviews.append(reviews[-1] + int((draws.action if funded else draws.recommended)[cell] == REVIEW))
        spent.append(spent[-1] + float(funded * draws.costs[cell]))
    counters.explored, everyone = spent[-1], np.arange(len(allowance))
    before = np.searchsorted(counted, everyone)
    return limits(everyone, np.array(reviews)[before], np.array(spent)[before])
