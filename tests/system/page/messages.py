"""Every sentence that the source of an analysis can put into a refusal, a warning or a check."""

import ast

from tests.support.data import ROOT

PACKAGE = ROOT / "service/doseswitch"
# What stands for a value that is filled in when the message is made.
FILLED = {"model": "source_outcome", "fault.model": "source_outcome", "estimator": "early_adjusted"}


def _text_of(node):
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.FormattedValue):
        return FILLED.get(ast.unparse(node.value), "X")
    return "".join(map(_text_of, node.values))


def _texts_in(node):
    if isinstance(node, ast.Constant | ast.JoinedStr):
        yield _text_of(node)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # which is a docstring
        for child in ast.iter_child_nodes(node):
            yield from _texts_in(child)


def sentences_in(*folders):
    """Those of three words or more, in the modules under these folders of the package."""
    paths = [path for folder in folders for path in sorted((PACKAGE / folder).rglob("*.py"))]
    texts = (text for path in paths for text in _texts_in(ast.parse(path.read_text())))
    return list(dict.fromkeys(text for text in texts if len(text.split()) >= 3))
