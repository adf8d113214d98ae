"""MLflow: a run for each week, five registered models, and two aliases. Start at `client.Registry`."""

from fraudloop.core.environ import configure_libraries

configure_libraries()  # before MLflow is imported

from fraudloop.registry.client import Champion, Registry  # noqa: E402
from fraudloop.registry.local import has_registry, local_store  # noqa: E402
