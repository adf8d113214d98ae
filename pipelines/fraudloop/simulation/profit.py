"""What a simulated week really earned."""

import numpy as np

from fraudloop.core.economics import Economics
from fraudloop.simulation.market import Week


def true_profit(week: Week) -> float:
    """Worked out from what became of each order, under the default economics, with none of the product's estimates."""
    orders, truth, economics = week.transactions, week.truth, Economics()
    charged = orders.transaction_id.isin(week.disputes.transaction_id[week.disputes.kind == "chargeback"])
    kept = np.where(truth.fraud, -economics.loss_multiplier, economics.margin_rate * ~charged) * orders.amount
    reviews = (truth.authorized & (week.decisions.action == "review")).sum()
    return float(truth.settled @ (kept - economics.chargeback_fee * charged) - economics.review_cost * reviews)
