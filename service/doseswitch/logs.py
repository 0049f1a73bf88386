"""Logging that cannot leak patient data."""

import logging
import traceback
from types import TracebackType

_ExceptionInfo = tuple[type[BaseException], BaseException, TracebackType | None] | tuple[None, None, None]


class _WithoutExceptionText(logging.Formatter):
    """A library's exception may quote the data that it choked on, so only its type and place are logged."""

    def formatException(self, ei: _ExceptionInfo) -> str:  # noqa: N802
        parts, error = list[str](), ei[1]
        while error is not None and len(parts) < 5:
            parts.append("".join(traceback.format_tb(error.__traceback__)) + type(error).__qualname__)
            error = error.__cause__
        return "\nwhich caused\n".join(reversed(parts))


def configure_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_WithoutExceptionText("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("doseswitch", "uvicorn.access"):
        logging.getLogger(name).setLevel(level)
