"""Vega-Lite to SVG, in a process of its own: the JavaScript engine is large, and holds the interpreter's lock.

The child answers each line of JSON with another, and ends when its input does.
"""

import base64
import json
import struct
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from doseswitch.errors import refusal
from doseswitch.reports.plots.text_widths import with_fixed_widths

VEGA_LITE = "5.21"
_SECONDS = 60
# About 300 dots to the inch on paper.
_DOTS_PER_PIXEL = 3


class Renderer:
    """Draws plots one at a time, in a child process that starts on first use. Threads may share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None

    def svg(self, spec: dict[str, Any], *, bitmap: bool = False) -> str:
        """The SVG of a Vega-Lite chart. With `bitmap`, it holds nothing but one PNG image."""
        if find_spec("vl_convert") is None:
            detail = "This installation lacks vl-convert-python, which draws plots. Take them as Vega-Lite, from .json."
            raise refusal("internal_error", detail)
        with self._lock:
            child = self._running_child()
            assert child.stdin is not None
            assert child.stdout is not None
            deadline = threading.Timer(_SECONDS, child.kill)
            deadline.start()
            try:
                child.stdin.write(json.dumps([spec, bitmap]).encode() + b"\n")
                child.stdin.flush()
                return str(json.loads(child.stdout.readline()))
            except (OSError, ValueError):
                self.close()
                raise
            finally:
                deadline.cancel()

    def close(self) -> None:
        """End the child process, if there is one. A later plot starts another."""
        child = self._child
        self._child = None
        if child is not None:
            with suppress(OSError), child:
                child.kill()

    def _running_child(self) -> subprocess.Popen[bytes]:
        if self._child is None or self._child.poll() is not None:
            self.close()
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        return self._child


def _draw(spec: dict[str, Any], bitmap: bool) -> str:
    import vl_convert

    drawing = vl_convert.vegalite_to_svg(spec, vl_version=VEGA_LITE, allowed_base_urls=[])
    if not bitmap:
        return with_fixed_widths(drawing)
    # A bitmap is drawn here, in the very font that was measured.
    png = vl_convert.svg_to_png(drawing, scale=_DOTS_PER_PIXEL)
    width, height = struct.unpack(">II", png[16:24])  # from the PNG's header
    size = f'width="{width // _DOTS_PER_PIXEL}" height="{height // _DOTS_PER_PIXEL}"'
    return f'<svg {size}><image {size} href="data:image/png;base64,{base64.b64encode(png).decode()}"/></svg>'


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(_draw(*json.loads(line))), flush=True)
