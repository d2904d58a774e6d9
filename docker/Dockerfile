# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim-bookworm

# hadolint ignore=DL3006
FROM ${BASE_IMAGE} AS build
# With no network, put the dependencies' wheels in docker/wheels and set this to 1.
ARG PIP_NO_INDEX=0
ENV PIP_FIND_LINKS=/source/docker/wheels PIP_NO_CACHE_DIR=1
COPY . /source
RUN python3 -m venv /opt/p300flow \
    && /opt/p300flow/bin/pip install "/source[english,monitor]" \
    && /opt/p300flow/bin/python /source/docker/ensure_liblsl.py \
    && /opt/p300flow/bin/pip uninstall --yes pip setuptools \
    && find /opt/p300flow -type d -name tests -prune -exec rm -r {} +

# hadolint ignore=DL3006
FROM ${BASE_IMAGE}
COPY --from=build /opt/p300flow /opt/p300flow
ENV PATH=/opt/p300flow/bin:$PATH
# The import fails the build, rather than a session, if liblsl does not load on this platform.
RUN useradd --uid 10001 --home-dir /data --no-create-home p300flow \
    && install -d -o p300flow -g p300flow /data \
    && python -c "import pylsl"
USER 10001
WORKDIR /data
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s --retries=2 CMD ["p300flow", "status", "--check"]
STOPSIGNAL SIGTERM
# A SIGTERM that comes while Python is starting waits until p300flow can take it.
ENTRYPOINT ["env", "--block-signal=TERM", "p300flow"]
CMD ["run", "openvibe-lsl"]
