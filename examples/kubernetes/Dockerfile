# An image for the head, the workers and the submitter of a RayJob. From the repository's root:
#   docker build --file examples/kubernetes/Dockerfile --tag YOUR_IMAGE .
ARG BASE=python:3.12-slim
FROM ${BASE}

# KubeRay's health checks call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /source/
COPY bfpa_ray /source/bfpa_ray
RUN python3 -m pip install --no-cache-dir --constraint /source/constraints.txt '/source[cluster]'

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
ENV RAY_USAGE_STATS_ENABLED=0

# Compiling the usual search now spares each new pod that wait, if its processor is of the same kind.
RUN bfpa run euclid:20:1 --islands 1,2 --replicates 1 --local --out warm-up && rm -r warm-up
