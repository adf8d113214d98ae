"""The demo's merchant, for the benchmarks, which print nothing but their own figures."""

import logging

from fraudloop.scheduler.demo.merchant import LiveMerchant
from fraudloop.simulation.profit import true_profit

__all__ = ["LiveMerchant", "true_profit"]

logging.getLogger("fraudloop").setLevel(logging.ERROR)
