FROM python:3.12-slim-bookworm AS build
WORKDIR /src
RUN python -m venv /opt/doseswitch
# The dependencies first, so that a change to the code leaves this layer cached.
COPY requirements.lock ./
RUN /opt/doseswitch/bin/pip install --no-cache-dir --no-deps -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY alembic alembic
COPY service service
COPY requirements-dev.lock ./
# For traces: --build-arg EXTRAS=otel. The tests' lock file has the extras' versions.
ARG EXTRAS=""
RUN /opt/doseswitch/bin/pip install --no-cache-dir --constraint requirements-dev.lock ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.12-slim-bookworm
RUN useradd --uid 10001 --create-home doseswitch
COPY --from=build /opt/doseswitch /opt/doseswitch
ENV PATH="/opt/doseswitch/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    DOSESWITCH_HOST=0.0.0.0 \
    DOSESWITCH_PORT=8000 \
    DOSESWITCH_REQUIRE_KEY=true
USER 10001
WORKDIR /home/doseswitch
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['DOSESWITCH_PORT'])); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["doseswitch"]
CMD ["api"]
