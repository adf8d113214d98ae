"""What this week's chargeback rate does to the profit of week t + l."""

from dataclasses import dataclass, replace

import numpy as np

from fraudloop.control.orders import Orders, ShadowPrices
from fraudloop.control.policy import Policy
from fraudloop.core.arrays import FloatArray
from fraudloop.environment import EnvironmentModel

_RATES = 25


@dataclass(frozen=True)
class FutureProfit:
    """Profit per order under the best actions, over the rates at which FEI is trusted."""

    rates: FloatArray
    per_order: FloatArray

    @classmethod
    def tabulate(cls, fei: EnvironmentModel, policy: Policy, orders: Orders, weight: FloatArray) -> "FutureProfit":
        rates = np.linspace(fei.lowest_rate, fei.highest_rate, _RATES if fei.reacts else 1)
        futures = (replace(policy, environment=fei.at(rate), prices=ShadowPrices()) for rate in rates)
        best = (future.values(orders, future.expected(orders)).max(axis=0) for future in futures)
        return cls(rates, np.array([np.average(profit, weights=weight) for profit in best]))

    def at(self, rate: float) -> float:
        return float(np.interp(rate, self.rates, self.per_order))

    def slope(self, rate: float) -> float:
        """0 below the trusted rates. Above them the last slope holds: a worse rate is never free."""
        if len(self.rates) == 1 or rate < self.rates[0] or self.rates[0] == self.rates[-1]:
            return 0.0
        return min(float(np.interp(rate, self.rates, np.gradient(self.per_order, self.rates))), 0.0)
