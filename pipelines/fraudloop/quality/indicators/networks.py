"""Where the last month's chargebacks are heading, beside the card networks' limits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd
import polars as pl

from fraudloop.config.checks import NetworkLimit
from fraudloop.core.events import Stream
from fraudloop.core.weeks import WEEK
from fraudloop.labels import LabelledPayments, is_among
from fraudloop.quality.metrics import Metric, declare_indicator
from fraudloop.store.snapshot import Snapshot

PROJECTED_CHARGEBACK_RATE = declare_indicator("projected_chargeback_rate")
SHARE_OF_NETWORK_LIMIT = declare_indicator("share_of_network_limit")

_WEEKS = 4
_DAYS_IN_A_MONTH = 365 / 12
# As processors write them: "Visa", "visadebit", "MasterCard", "mccredit".
_BRANDS = {"visa": r"(?i)visa|^vi$", "mastercard": r"(?i)master|maestro|^mc"}
_FEWEST_TO_SPLIT = 5  # with fewer chargebacks, a brand is taken to have its share of the payments


@dataclass(frozen=True)
class _Month:
    """The last weeks' payments, scaled to a month."""

    settled: float
    settled_before: float
    chargebacks: float  # as projected


def network_metrics(snapshot: Snapshot, labels: LabelledPayments) -> Iterator[Metric]:
    weeks = labels.weekly.tail(_WEEKS)
    if not (labels.weekly.chargebacks.any() and weeks.settled.any()):
        return
    since, stream = weeks.index[0], Stream.TRANSACTIONS if labels.timing.flags_only else Stream.DISPUTES
    rate = (weeks.projected_rate * weeks.settled).sum() / weeks.settled.sum()
    seen = f"payments since {since:%Y-%m-%d} are heading for a chargeback rate of {rate:.2%}"
    yield Metric(PROJECTED_CHARGEBACK_RATE, "chargebacks", stream, since.date(), rate, seen)

    days = labels.daily.settled.asfreq("D", fill_value=0) * _DAYS_IN_A_MONTH
    settled, before = days[since:].mean(), days[days.index < since].tail(7 * _WEEKS).mean()
    month = _Month(settled, before if before > 0 else settled, rate * settled)
    by_brand = _by_brand(month, snapshot, labels, since)
    for limit in _in_effect(snapshot.store.workspace.settings.checks.network_limits, labels.as_of.date()):
        whose = f"{limit.brand.title()} payments" if limit.brand and by_brand else "payments"
        own = by_brand.get(limit.brand or "", month)
        if own.settled > 0:
            share, figures = _against(limit, own, labels)
            seen = f"{whose} since {since:%Y-%m-%d} are heading for {figures}"
            yield Metric(SHARE_OF_NETWORK_LIMIT, limit.name, stream, since.date(), share, seen)


def _against(limit: NetworkLimit, month: _Month, labels: LabelledPayments) -> tuple[float, str]:
    """A merchant enters a programme by reaching all of its thresholds, so the furthest one counts."""
    chargebacks = labels.reported.dropna(subset="chargeback_at")
    counted = chargebacks.fraud_at.count() if limit.only_fraud else len(chargebacks)
    counted += labels.reported.warning_at.count() * limit.counts_fraud_warnings
    monthly = month.chargebacks * counted / len(chargebacks)
    rate = monthly / (month.settled_before if limit.of_previous_month else month.settled)
    shares = [rate / limit.rate, monthly / limit.monthly_count]
    ours, theirs = f"{rate:.2%} and {monthly:,.0f} a month", f"{limit.rate:.2%} and {limit.monthly_count:,}"
    if limit.monthly_amount:
        disputed = labels.sample.amount[is_among(labels.sample.transaction_id, chargebacks.transaction_id)]
        amount = monthly * disputed.mean() if len(disputed) else 0
        shares.append(amount / limit.monthly_amount)
        ours, theirs = f"{ours} worth {amount:,.0f}", f"{theirs} worth {limit.monthly_amount:,.0f}"
    return min(shares), f"{ours}, where the limit is {theirs}"


def _by_brand(month: _Month, snapshot: Snapshot, labels: LabelledPayments, since: datetime) -> dict[str, _Month]:
    """A payment with no brand counts for every network. Empty when none has one."""
    first = since - _WEEKS * WEEK
    if "card_brand" not in snapshot.transaction_columns(first):
        return {}
    charged = pl.Series(labels.reported.transaction_id[labels.reported.chargeback_at.notna()].tolist(), dtype=pl.String)
    counts = pd.DataFrame([_count_brands(snapshot, first + week * WEEK, charged) for week in range(2 * _WEEKS)])
    before, now, both = counts.head(_WEEKS).sum(), counts.tail(_WEEKS).sum(), counts.sum()

    def of(brand: str) -> _Month:
        share = now[brand] / now["all"]
        share_before = before[brand] / before["all"] if before[brand] else share
        # Few of the last weeks' chargebacks have come, so the brand's share of them is taken over both months.
        known = both["all charged"] >= _FEWEST_TO_SPLIT
        share_charged = both[f"{brand} charged"] / both["all charged"] if known else share
        return _Month(month.settled * share, month.settled_before * share_before, month.chargebacks * share_charged)

    return {brand: of(brand) for brand in _BRANDS}


def _count_brands(snapshot: Snapshot, week: datetime, charged: pl.Series) -> dict[str, int]:
    orders = snapshot.transactions(week, week + WEEK, ["card_brand"])
    names = orders.get_column("card_brand", default=pl.repeat(None, len(orders), dtype=pl.String, eager=True))
    is_charged = orders["transaction_id"].is_in(charged.implode())
    counts = {"all": len(orders), "all charged": int(is_charged.sum())}
    for brand, pattern in _BRANDS.items():
        is_brand = names.str.contains(pattern).fill_null(True)
        counts |= {brand: int(is_brand.sum()), f"{brand} charged": int((is_brand & is_charged).sum())}
    return counts


def _in_effect(limits: Iterable[NetworkLimit], day: date) -> Iterable[NetworkLimit]:
    oldest_first = sorted(limits, key=lambda limit: limit.effective)
    return {limit.name: limit for limit in oldest_first if limit.effective <= day}.values()
