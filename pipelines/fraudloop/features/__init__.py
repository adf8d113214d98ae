"""Point-in-time features: each order is described only by what was known strictly before it.

`measures` and `order_form` define every feature once. `batch` and `shards` compute them for many orders at a time,
and `live` for one. `stored` and `weekly` do so for the store's orders, and cache each week's results.
"""

from fraudloop.features.batch import feature_matrix
from fraudloop.features.history import Context, History
from fraudloop.features.live import LiveHistory
from fraudloop.features.spec import FeatureSpec
from fraudloop.features.stored import State, StoredPast
from fraudloop.features.traces import Tracer
from fraudloop.features.weekly import WeeklyFeatures

__all__ = [
    "Context",
    "FeatureSpec",
    "History",
    "LiveHistory",
    "State",
    "StoredPast",
    "Tracer",
    "WeeklyFeatures",
    "feature_matrix",
]
