"""The report's own HTML as a tree. It is well formed, since the templates escape all of a caller's text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

_VOID = ("meta", "link")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class Element:
    """An HTML element. `content` has its text and its child elements, in order."""

    tag: str
    attributes: dict[str, str] = field(default_factory=dict)
    content: list["Element | str"] = field(default_factory=list)

    @property
    def children(self) -> list["Element"]:
        """The elements directly inside it."""
        return [part for part in self.content if isinstance(part, Element)]

    @property
    def kind(self) -> str:
        """Its `class` attribute, which in the report is never more than one word."""
        return self.attributes.get("class", "")

    @property
    def text(self) -> str:
        """All the text inside it, at any depth."""
        return "".join(part if isinstance(part, str) else part.text for part in self.content)

    def all(self, tag: str) -> Iterator["Element"]:
        """Every element with this tag inside it, at any depth, in the page's order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def first(self, tag: str) -> "Element":
        """The first element with this tag inside it. There must be one."""
        return next(self.all(tag))


class _TreeBuilder(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.open = [Element("")]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        element = Element(tag, {name: value or "" for name, value in attrs})
        self.open[-1].content.append(element)
        if tag not in _VOID:
            self.open.append(element)

    def handle_endtag(self, tag: str) -> None:
        self.open.pop()

    def handle_data(self, data: str) -> None:
        self.open[-1].content.append(data)


def parse(page: str) -> Element:
    """The page as a tree, under a root with no tag. A character that XML forbids becomes a space."""
    parser = _TreeBuilder()
    parser.feed(_NOT_XML.sub(" ", page))
    parser.close()
    return parser.open[0]
