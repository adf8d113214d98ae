"""What on-call reads about an emerging pattern: what it is, what it costs, and what is being done."""

from typing import Any

import numpy as np
import tomlkit

from fraudloop.core.events import REJECT, REVIEW
from fraudloop.gate.scored import ScoredWeek
from fraudloop.labels import latest_days
from fraudloop.reports.conditions import ConditionWriter
from fraudloop.scoring.patterns import Pattern
from fraudloop.scoring.regions import all_hold
from fraudloop.training.data import TrainingData
from fraudloop.training.patterns import RecentOrders


def pattern_figures(pattern: Pattern, data: TrainingData, recent: RecentOrders, week: ScoredWeek) -> dict[str, Any]:
    """`week` holds the last seven days of `recent` as the refreshed bundle sees them. Money is for one week."""
    writer, policy = ConditionWriter(data, week.model.spec), week.model.policy
    conditions = pattern.conditions(week.model.spec) or ()
    rows, payments = all_hold(conditions, recent.features), recent.payments
    weight = week.payments.sample_weight.to_numpy() * rows[latest_days(payments, 7)]
    days = min((data.snapshot.as_of - payments.occurred_at[payments.occurred_at >= pattern.since].min()).days + 1, 7)
    propensities, costs = week.propensities(), week.orders.costs(policy.economics, policy.disputes)
    # Before the attack, the same kind of order shows what a rule would cost in good customers.
    before = (payments.occurred_at < pattern.since).to_numpy()
    stated = writer.rule_parts(conditions)
    good = all_hold(stated, recent.features) & before & (payments.settled & ~payments.fraud).to_numpy()
    weeks_before = max(np.ptp(payments.age_days[before]) if before.any() else 0, 1) / 7
    good_weight = payments.sample_weight[good] / weeks_before
    when = " and ".join(stated.values()) or None
    rule = {"name": f"{pattern.kind} since {pattern.since}", "when": when, "action": "reject"}
    return {
        "kind": pattern.kind,
        "description": writer.words(conditions),
        "since": pattern.since,
        "found_on": pattern.found_on,
        "signs": pattern.signs,
        "fraud_rate": float(np.average(week.orders.score, weights=weight)),
        "orders": float(weight.sum()),
        "money_at_risk": float(weight @ (week.orders.score * costs.loss)) * 7 / days,
        "rejected": float(np.average(propensities[REJECT], weights=weight)),
        "reviewed": float(np.average(propensities[REVIEW], weights=weight)),
        "rule": when and f"[[policy.rules]]\n{tomlkit.dumps(rule)}",
        "rule_is_wider": len(stated) < len(conditions),
        "rule_cost": {
            "good_orders": float(good_weight.sum()),
            "margin": float(good_weight @ payments.amount[good]) * policy.economics.margin_rate,
        },
    }


def pattern_in_words(figures: dict[str, Any], currency: str | None) -> str:
    """Takes `pattern_figures`."""
    unit, cost = f" {currency}" if currency else "", figures["rule_cost"]
    signs = ", ".join(
        f"{count:,} {kind.removesuffix('s') if count == 1 else kind}" for kind, count in figures["signs"].items()
    )
    words = (
        f"{figures['kind'].capitalize()} since {figures['since']}, where {figures['description']}. "
        f"It showed in {signs}. About {figures['fraud_rate']:.0%} of the {figures['orders']:,.0f} such orders of the "
        f"last seven days are fraud, which puts {figures['money_at_risk']:,.0f}{unit} a week at risk. "
        f"The refreshed policy rejects {figures['rejected']:.0%} of them and reviews {figures['reviewed']:.0%}."
    )
    if not figures["rule"]:
        return f"{words} No hard rule can state it."
    wider = " A hard rule can state only part of it." * figures["rule_is_wider"]
    return (
        f"{words}{wider} Before it began, this rule would have turned away {cost['good_orders']:,.0f} good orders "
        f"a week, with a margin of {cost['margin']:,.0f}{unit}:"
    )


def patterns_in_words(patterns: list[dict[str, Any]], currency: str | None) -> str:
    return "\n\n".join(f"{pattern_in_words(each, currency)}\n{each['rule'] or ''}".strip() for each in patterns)
