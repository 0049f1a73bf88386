"""One plot of a result, which shows itself in a notebook and saves itself."""

import base64
import json
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Self

from doseswitch.errors import listing, quoted, refusal, suggestion
from doseswitch.reports.plots.marks import Spec
from doseswitch.reports.plots.renderer import Renderer


class Plot:
    """A plot. `spec` is its Vega-Lite, with the data inline: change that before showing it to change the plot."""

    def __init__(self, name: str, spec: Spec) -> None:
        self.name = name
        # By way of JSON, so that a change cannot reach the parts that all plots share.
        self.spec: Spec = json.loads(json.dumps(spec))

    @classmethod
    def named(cls, name: str, plots: Mapping[str, Callable[[], Spec]]) -> Self:
        """One of a result's plots. An unknown name is refused, with the names that there are."""
        if name not in plots:
            missing = f"This result has no plot {quoted(str(name))}.{suggestion(str(name), plots)}"
            raise refusal("not_found", f"{missing} It has {listing(list(plots), len(plots))}.")
        return cls(name, plots[name]())

    def svg(self) -> str:
        """The drawing, as the text of an SVG file."""
        with closing(Renderer()) as renderer:
            return renderer.svg(self.spec)

    def png(self) -> bytes:
        """The drawing, as the bytes of a PNG file of about 300 dots to the inch."""
        with closing(Renderer()) as renderer:
            wrapped = renderer.svg(self.spec, bitmap=True)
        _, _, rest = wrapped.partition("base64,")
        encoded, _, _ = rest.partition('"')
        return base64.b64decode(encoded)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the plot as its name's ending says: .svg, .png, or .json for Vega-Lite. Any other is refused."""
        file = Path(path).expanduser()
        match file.suffix.lower():
            case ".svg":
                file.write_text(self.svg(), "utf-8")
            case ".png":
                file.write_bytes(self.png())
            case ".json":
                file.write_text(json.dumps(self.spec), "utf-8")
            case _:
                cure = "End its name in .svg or .png, or in .json for Vega-Lite."
                raise refusal("invalid_request", f"A plot cannot be saved as {quoted(file.name)}. {cure}")
        return file

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        return f"<The plot {self.name}. A notebook shows it, and .save({self.name + '.svg'!r}) writes it.>"
