"""Hold each line of text in a drawing to the width that the layout gave it.

Vega makes room for text by measuring it in its own font, but a viewer draws it in whichever font it has. In a wider
one, a figure would lose its last digits at the edge. With `textLength`, the viewer fits its font to the room instead.
"""

import html
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass

# Vega escapes <, > and " within text and attributes, so these patterns cannot be misled by a caller's text.
_TEXT = re.compile(r"<text (?P<attributes>[^>]*)(?<!/)>(?P<content>.*?)</text>", re.DOTALL)
_SPAN = re.compile(r"<tspan(?P<attributes>[^>]*?)(?:/>|>(?P<content>[^<]*)</tspan>)")
_ATTRIBUTE = re.compile(r'([\w-]+)="([^"]*)"')


@dataclass(frozen=True)
class _TextLine:
    """All that a line's width depends on."""

    text: str
    font: str
    size: float
    weight: str
    style: str


def with_fixed_widths(drawing: str) -> str:
    """The same SVG from Vega, with each line of text as a `text` element of a stated length.

    Lines become elements of their own, since not every browser honours the length of a `tspan`.
    """
    widths = _measure(line for element in _TEXT.finditer(drawing) for line, _ in _lines_of(element))

    def rewrite(element: re.Match[str]) -> str:
        return "".join(
            f'<text {element["attributes"]} y="{drop:g}" textLength="{widths[line]:.2f}" '
            f'lengthAdjust="spacingAndGlyphs">{html.escape(line.text, quote=False)}</text>'
            for line, drop in _lines_of(element)
        )

    return _TEXT.sub(rewrite, drawing)


def _lines_of(element: re.Match[str]) -> list[tuple[_TextLine, float]]:
    """Each line that has text, with its distance below the first."""
    look = _attributes_of(element)
    lines = []
    drop = 0.0
    for part in list(_SPAN.finditer(element["content"])) or [element]:
        drop += float(_attributes_of(part).get("dy", 0))
        if not part["content"]:
            continue
        line = _TextLine(
            text=html.unescape(part["content"]),
            font=look["font-family"],
            size=float(look["font-size"].removesuffix("px")),
            weight=look.get("font-weight", "normal"),
            style=look.get("font-style", "normal"),
        )
        lines.append((line, drop))
    return lines


def _attributes_of(element: re.Match[str]) -> dict[str, str]:
    return {name: html.unescape(value) for name, value in _ATTRIBUTE.findall(element["attributes"])}


def _measure(lines: Iterable[_TextLine]) -> dict[_TextLine, float]:
    """Vega reports no widths, so it is asked to draw each line, and a rectangle as wide as that line."""
    import vl_convert

    distinct = list(dict.fromkeys(lines))
    fields = {"text": "text", "font": "font", "fontSize": "size", "fontWeight": "weight", "fontStyle": "style"}
    texts = {
        "type": "text",
        "name": "texts",
        "from": {"data": "lines"},
        "encode": {"enter": {channel: {"field": field} for channel, field in fields.items()}},
    }
    rectangles = {
        "type": "rect",
        "from": {"data": "texts"},
        "encode": {"enter": {"width": {"signal": "datum.bounds.x2 - datum.bounds.x1"}}},
    }
    spec = {"data": [{"name": "lines", "values": list(map(asdict, distinct))}], "marks": [texts, rectangles]}
    scene = vl_convert.vega_to_scenegraph(spec, allowed_base_urls=[])["scenegraph"]
    _, drawn = scene["items"][0]["items"]
    return {line: rectangle["width"] for line, rectangle in zip(distinct, drawn["items"], strict=True)}
