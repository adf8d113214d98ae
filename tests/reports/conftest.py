from tests.webhook import webhook  # noqa: F401 (a fixture)
