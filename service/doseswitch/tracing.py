"""OpenTelemetry traces, which like the logs hold ids and kinds only: no path, query, request or exception's text.

The provider is never made the global one, or FastAPI would add spans of its own that have those.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Literal

from doseswitch import __version__

if TYPE_CHECKING:
    from opentelemetry.trace import Tracer

Kind = Literal["SERVER", "CONSUMER", "CLIENT"]
_ENDPOINTS = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")

_tracer: "Tracer | None" = None
logger = logging.getLogger(__name__)


@contextmanager
def exporting_traces(service_name: str) -> Iterator[None]:
    """Send traces while the block runs, if the environment names a collector. The last are sent at its end."""
    global _tracer
    has_collector = any(os.environ.get(name) for name in _ENDPOINTS)
    if not has_collector or os.environ.get("OTEL_TRACES_EXPORTER") == "none":
        yield
        return
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import OTELResourceDetector, Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        # A cluster may set the variable for every pod, so this is no reason to stop.
        logger.warning("A collector is set, but no traces are sent. Install the extra: doseswitch[otel].")
        yield
        return
    ours = Resource.create({"service.name": service_name, "service.version": __version__})
    provider = TracerProvider(resource=ours.merge(OTELResourceDetector().detect()), shutdown_on_exit=False)
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    _tracer = provider.get_tracer("doseswitch", __version__)
    try:
        yield
    finally:
        _tracer = None
        provider.shutdown()


def span(name: str, kind: Kind, traceparent: str | None) -> AbstractContextManager[object]:
    """A span for a `with` block, under the one that `traceparent` names. It does nothing if no traces are sent.

    The headers `tracestate` and `baggage` may hold anything, so they are not carried on.
    """
    if _tracer is None:
        return nullcontext()
    from opentelemetry.trace import SpanKind
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    parent = TraceContextTextMapPropagator().extract({"traceparent": traceparent or ""})
    return _tracer.start_as_current_span(
        name, parent, SpanKind[kind], record_exception=False, set_status_on_exception=False
    )


def describe_span(
    attributes: dict[str, str | int | None], *, name: str | None = None, error: str | None = None
) -> None:
    """Add attributes to the current span, and perhaps rename it. `error` is one of our codes, and marks it failed."""
    if _tracer is None:
        return
    from opentelemetry.trace import StatusCode, get_current_span

    current = get_current_span()
    given = attributes | {"error.type": error}
    current.set_attributes({key: value for key, value in given.items() if value is not None})
    if name:
        current.update_name(name)
    if error:
        current.set_status(StatusCode.ERROR)


def current_traceparent() -> str | None:
    """The W3C `traceparent` of the current span, to hand to a job or a callback, or None without traces."""
    if _tracer is None:
        return None
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    headers: dict[str, str] = {}
    TraceContextTextMapPropagator().inject(headers)
    return headers.get("traceparent")
