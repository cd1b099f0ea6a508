# Build from the root of the clone: docker build -f deploy/Dockerfile -t evenflow .
FROM python:3.11-slim

# KubeRay's health probes call wget, and need Ray's dashboard agent.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir /src "ray[default]" && useradd --create-home --uid 1000 evenflow

USER 1000
WORKDIR /home/evenflow
ENV HOME=/home/evenflow RAY_USAGE_STATS_ENABLED=0 NUMBA_CACHE_DIR=/home/evenflow/kernels

# Without this file, Ray's head asks cloud metadata addresses where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml

# Compile every rule's kernels into the image, for any processor, so that an actor starts in seconds.
ENV NUMBA_CPU_NAME=generic
RUN cp -r /src/examples examples && python -m coordinator.engines.kernels
