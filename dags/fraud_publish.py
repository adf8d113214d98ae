"""### Publishes the champion

This Airflow DAG runs for each new challenger, and every ten minutes to follow a reviewer. Under automatic
approval, `gate` makes a challenger with the verdict `publish` the champion. `publish` verifies and publishes
whatever the `champion` alias names. `write_history` then rewrites `reports/index.html`, and alerts if a
version has fallen short of its forecast.

| If | Do |
|---|---|
| The challenger is held | That is no failure. Its report says why, and `fraudloop promote --force` overrides it. |
| A bundle is damaged | The live one is unchanged. Move `champion` back, or `fraudloop promote` another version. |
| `write_history` fails | The live bundle is not affected. Read the log and clear the task. |
| The live bundle does harm | `fraudloop rollback --reason "..."`. It holds even if MLflow is down or out of reach. |
"""

from datetime import timedelta

from airflow.sdk import DAG, AssetOrTimeSchedule

from fraudloop.scheduler.wiring import CHALLENGER, chain_steps, cron, dag_options
from fraudloop.workflow.plan import PUBLISH

options = dag_options(owner="fraud-review", timeout=timedelta(minutes=20), runbook=__doc__)
schedule = AssetOrTimeSchedule(timetable=cron("*/10 * * * *"), assets=CHALLENGER)

with DAG("fraud_publish", schedule=schedule, **options):
    chain_steps(PUBLISH)
