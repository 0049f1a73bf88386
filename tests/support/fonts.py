"""Show a page's plots in other fonts, and find the text that no longer fits."""

from itertools import combinations

# Every machine has the generic families. Spacing the letters makes a font wider than any real one, on any machine.
WIDE_FONT = "font-family: monospace; letter-spacing: 0.15em"
FONTS = ["", "font-family: sans-serif", "font-family: serif; font-weight: bold", "font-family: monospace", WIDE_FONT]
"""As CSS. The first leaves the choice to the page."""

# Each visible line of text, in fractions of its plot's own box. A font's box is higher than its letters.
_TEXT_BOXES = """[...document.querySelectorAll("svg")].flatMap((svg, plot) => {
  const frame = svg.getBoundingClientRect();
  const isVisible = (text) => text.textContent && text.getAttribute("opacity") != "0";
  return [...svg.querySelectorAll("text")].filter(isVisible).map((text) => {
    const box = text.getBoundingClientRect();
    return {
      plot,
      text: text.textContent,
      left: (box.left - frame.left) / frame.width,
      right: (box.right - frame.left) / frame.width,
      top: (box.top + 2 - frame.top) / frame.height,
      bottom: (box.bottom - 2 - frame.top) / frame.height,
    };
  });
})"""


def force_font(page, font):
    """Set all text in this font, in place of any that was forced before."""
    page.evaluate(
        "font => document.querySelectorAll('body, svg text').forEach((node) => (node.style.cssText = font))", font
    )


def _text_boxes(page):
    boxes = page.evaluate(_TEXT_BOXES)
    assert boxes, "The page has no plot with text."
    return boxes


def cut_off(page):
    """The texts that reach beyond their plot."""
    sides = ("left", "right", "top", "bottom")
    return [box["text"] for box in _text_boxes(page) if not all(0 <= box[side] <= 1 for side in sides)]


def overlapping(page):
    """The pairs of texts in one plot that cover each other."""
    return [
        (first["text"], second["text"])
        for first, second in combinations(_text_boxes(page), 2)
        if first["plot"] == second["plot"]
        and max(first["left"], second["left"]) < min(first["right"], second["right"])
        and max(first["top"], second["top"]) < min(first["bottom"], second["bottom"])
    ]
