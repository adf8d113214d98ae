"""Point-in-time features: each order is described only by what was known strictly before it.

`measures` and `order_form` define every feature once. `batch` and `shards` compute them for many orders
at a time, `live` for one, and `weekly` keeps each week's result so that a run computes only what changed.
"""

from fraudloop.features.batch import feature_matrix
from fraudloop.features.history import Context, History
from fraudloop.features.live import LiveHistory
from fraudloop.features.spec import FeatureSpec
from fraudloop.features.traces import Tracer
from fraudloop.features.weekly import WeeklyFeatures

__all__ = [
    "Context",
    "FeatureSpec",
    "History",
    "LiveHistory",
    "Tracer",
    "WeeklyFeatures",
    "feature_matrix",
]
