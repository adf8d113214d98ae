"""What a refresh learns: today's emerging patterns, those that are being blocked, and the short-term model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from fraudloop.bundle.model import Model
from fraudloop.core.arrays import BoolArray, FloatArray, Matrix, weighted_quantile
from fraudloop.features import WeeklyFeatures
from fraudloop.labels import latest_days, segments_of
from fraudloop.labels.early import EarlyLabel, decline_label, fraud_labels
from fraudloop.scoring.patterns import Pattern, PatternKind, Term, raised
from fraudloop.scoring.regions import Conditions, all_hold
from fraudloop.scoring.scan import Scan
from fraudloop.scoring.scorer import Stage
from fraudloop.scoring.short_term import fit_short_term
from fraudloop.training.data import TrainingData

_SCANNED_DAYS, _VOLUME_DAYS, _LONGEST_LIFE_DAYS = 35, 3, 56
_OF_EACH_ENTITY = (
    ".orders_1d",
    ".orders_7d",
    ".frauds_10d",
)  # so that a slice can also be one of shared cards or devices
_MOST_PATTERNS = 3  # of each kind in one scan
_MOST_NARROWINGS = 2
_FEWEST_SIGNS = 5
_LEAST_EXCESS, _MOSTLY_FRAUD, _MOST_EXCESS = 0.1, 0.5, 0.95
_LARGEST_SHARE = 0.2  # of all orders: more is a change in the whole shop, which the weekly run learns
_SMALL_AMOUNT, _SURGE = 0.1, 2  # card testing: in the cheapest tenth, and at least twice the slice's earlier volume


@dataclass(frozen=True)
class RecentOrders:
    payments: pd.DataFrame  # labelled payments, in time order
    features: Matrix
    score: FloatArray  # the weekly scorer's, with no pattern
    labels: list[EarlyLabel]

    @classmethod
    def of(cls, data: TrainingData, model: Model) -> "RecentOrders":
        sample = data.labels.sample
        payments = sample[latest_days(sample, _SCANNED_DAYS)].reset_index(drop=True)
        features = WeeklyFeatures(data.snapshot, model.spec, data.keyed).matrix(payments)
        score = model.scorer.score(features, segments_of(payments))
        return cls(payments, features, score, fraud_labels(data.labels, data.snapshot, payments, score))

    def share(self, rows: BoolArray, among: BoolArray) -> float:
        weight = self.payments.sample_weight.to_numpy()
        return float(weight @ (rows & among) / max(weight @ among, 1))


def find_patterns(data: TrainingData, model: Model, recent: RecentOrders) -> tuple[Pattern, ...]:
    """Each scan starts afresh from the weekly scores, so that a pattern's borders improve as its labels arrive."""
    today, finder = data.snapshot.as_of.date(), _Finder(data, model, recent)
    known = [(each, all_hold(box, recent.features)) for each in model.patterns if (box := each.conditions(model.spec))]
    patterns, covered = [], np.zeros(len(recent.score), dtype=bool)
    for pattern, rows in finder.scan():
        if earlier := next((each for each, theirs in known if recent.share(theirs, rows) > 0.3), None):
            pattern = replace(pattern, since=min(pattern.since, earlier.since), found_on=earlier.found_on)
        patterns.append((pattern, rows))
        covered |= rows
    lately = latest_days(recent.payments, _VOLUME_DAYS)
    for pattern, rows in known:
        attack_share = recent.share(rows, lately) - pattern.usual_share
        is_replaced = recent.share(rows & covered, lately) > attack_share / 2
        if not is_replaced and (today - date.fromisoformat(pattern.found_on)).days < _LONGEST_LIFE_DAYS:
            patterns.append((pattern, rows))
            covered = covered | rows
    return tuple(filter(None, (_at_volume(pattern, recent.share(rows, lately)) for pattern, rows in patterns)))


def refit_short_term(data: TrainingData, model: Model, recent: RecentOrders) -> Stage | None:
    """On the orders that no pattern already stops. One that holds mostly good orders leaves its attack to be found."""
    return fit_short_term(
        recent.features,
        recent.score,
        recent.labels,
        raised(np.zeros(len(recent.score)), recent.features, model.pattern_excesses) < _MOSTLY_FRAUD,
        recent.payments.age_days.to_numpy().astype(int),
        categories=model.spec.category_positions,
        unused=model.spec.shop_wide_positions,
        seed=data.settings.training.seed,
    )


def _at_volume(pattern: Pattern, share: float) -> Pattern | None:
    """Blocked attempts bring no labels, but they can still be counted. When they stop, the pattern ends."""
    excess = min(1 - pattern.usual_share / max(share, 1e-9), _MOST_EXCESS)
    return replace(pattern, excess=round(20 * excess) / 20) if excess >= _LEAST_EXCESS else None


class _Finder:
    def __init__(self, data: TrainingData, model: Model, recent: RecentOrders) -> None:
        self._data, self._spec, self._recent = data, model.spec, recent
        names = model.spec.names
        own = [place for place, name in enumerate(model.spec.own_words) if name not in ("weekday", "cents")]
        shared = [place for place, name in enumerate(names) if name.endswith(_OF_EACH_ENTITY)]
        # An order's age joins the search, to find when a pattern began. It is no part of the pattern itself.
        self._features = np.column_stack([recent.features, np.ceil(recent.payments.age_days.to_numpy(np.float32))])
        self._scan = Scan(
            self._features, [*own, *shared, len(names)], model.spec.category_positions, data.settings.training.seed
        )

    def scan(self) -> Iterator[tuple[Pattern, BoolArray]]:
        payments = self._recent.payments
        searches: dict[PatternKind, Sequence[EarlyLabel]] = {
            "card testing": [decline_label(payments)],
            "fraud": self._recent.labels,
        }
        for kind, labels in searches.items():
            among = np.ones(len(payments), dtype=bool)
            for _ in range(_MOST_PATTERNS):
                if not (box := self._scan.find(labels, among)):
                    break
                conditions = tuple(each for each in box if each.feature < len(self._spec.names))
                period = all_hold({*box} - {*conditions}, self._features)
                if conditions:
                    conditions = self._narrowed(conditions, labels, period & among)
                    rows = all_hold(conditions, self._features)
                    if pattern := self._weigh(kind, conditions, rows, period, labels, among):
                        yield pattern, rows
                among &= ~all_hold(box, self._features)

    def _narrowed(self, conditions: Conditions, labels: Sequence[EarlyLabel], among: BoolArray) -> Conditions:
        """A few labels draw wide borders. The attack's own orders, blocked ones too, show where it really lies."""
        signs = sum(each.observed for each in labels) * (among & all_hold(conditions, self._features))
        during, weight = self._since_the_first(signs > 0)[1], self._recent.payments.sample_weight.to_numpy()
        usual = weight * ~during * (weight @ during) / max(weight @ ~during, 1)
        for _ in range(_MOST_NARROWINGS):
            rows = all_hold(conditions, self._features)
            rise = (weight * during - usual) * rows
            if rise.sum() <= 0 or not (
                more := self._scan.narrowing(usual * rows, [rise, signs * rows], len(self._spec.names) - 1)
            ):
                break
            same_side = (more.feature, more.inside)
            conditions = (*(each for each in conditions if (each.feature, each.inside) != same_side), more)
        return conditions

    def _since_the_first(self, signed: BoolArray) -> tuple[pd.Timestamp, BoolArray]:
        """The day on which the signs began, one in twenty aside, and the orders from then on."""
        occurred_at = self._recent.payments.occurred_at
        since = occurred_at[signed].quantile(0.05, interpolation="lower").floor("D")
        return since, (occurred_at >= since).to_numpy()

    def _weigh(
        self,
        kind: PatternKind,
        conditions: Conditions,
        rows: BoolArray,
        period: BoolArray,
        labels: Sequence[EarlyLabel],
        among: BoolArray,
    ) -> Pattern | None:
        recent, inside = self._recent, rows & period & among
        observed, expected, sensitivity = (
            np.sum([(each.observed, each.expected, each.sensitivity) for each in labels], axis=0) @ inside
        )
        least, most = (observed - expected + np.array([-1, 2]) * np.sqrt(observed)) / max(sensitivity, 1e-9)
        if observed < _FEWEST_SIGNS or least < _LEAST_EXCESS or recent.share(rows, period) > _LARGEST_SHARE:
            return None
        since, during = self._since_the_first(inside & np.any([each.observed > 0 for each in labels], axis=0))
        if kind == "card testing" and not self._looks_like_card_testing(rows, during):
            return None
        # The rise in such orders measures the attack more sharply than its few labels do, within what they allow.
        rise = 1 - recent.share(rows, ~during) / recent.share(rows, during)
        excess = min(float(np.clip(rise, least, most)), _MOST_EXCESS)
        return Pattern(
            kind,
            tuple(Term.of(condition, self._spec) for condition in conditions),
            excess,
            (1 - excess) * recent.share(rows, during),
            f"{since:%Y-%m-%d}",
            f"{self._data.snapshot.as_of:%Y-%m-%d}",
            {each.kind: count for each in labels if (count := round(each.observed[inside].sum()))},
        )

    def _looks_like_card_testing(self, rows: BoolArray, during: BoolArray) -> bool:
        """An issuer's outage brings declines too, but of the usual orders in their usual number."""
        recent = self._recent
        amount, weight = recent.payments.amount.to_numpy(), recent.payments.sample_weight.to_numpy()
        small = amount <= weighted_quantile(amount[~rows], _SMALL_AMOUNT, weight[~rows])
        return recent.share(small, rows & during) > 0.5 and recent.share(rows, during) > _SURGE * recent.share(
            rows, ~during
        )
