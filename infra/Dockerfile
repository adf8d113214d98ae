# One image for Airflow, MLflow and the checkout service, so that all three read the same bundles.
FROM python:3.11.13-slim-bookworm

# LightGBM needs OpenMP, and tini reaps the processes that Airflow forks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 tini \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/fraudloop
COPY pyproject.toml constraints.txt README.md infra/requirements.txt ./
COPY dags dags
COPY expectations expectations
COPY pipelines pipelines
RUN pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt '.[postgres,s3,redis]'

# The owner of the workspace folder on the host.
ARG USER_ID=50000
RUN useradd --create-home --non-unique --uid "$USER_ID" fraudloop \
    && install --directory --owner fraudloop /workspace /mlflow /airflow /airflow/logs
USER fraudloop
WORKDIR /workspace
ENV FRAUDLOOP_HOME=/workspace \
    AIRFLOW_HOME=/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/fraudloop/dags \
    AIRFLOW__CORE__LOAD_EXAMPLES=false \
    MLFLOW_DISABLE_TELEMETRY=true
ENTRYPOINT ["tini", "--"]
CMD ["fraudloop", "--help"]
