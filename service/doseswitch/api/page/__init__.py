"""Serve the page for people: the other files of this folder. They hold no project's data, so they need no key."""

import hashlib
import html
from importlib.resources import files
from pathlib import PurePath
from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from doseswitch.errors import refusal

_FOLDER = "page-files"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {file.name: file for file in files(__package__).iterdir() if PurePath(file.name).suffix in _MEDIA_TYPES}
# Plots are blobs, since an image's own request cannot carry a key. With no trusted type, no text can become markup.
_CONTENT_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)

router = APIRouter(include_in_schema=False)


@router.get("/")
def page(request: Request) -> Response:
    """The screen that analyses a pair of trials."""
    return _screen(request, "index.html")


@router.get("/plan")
def planning_page(request: Request) -> Response:
    """The screen that plans a pair of trials."""
    return _screen(request, "plan.html")


def _screen(request: Request, name: str) -> Response:
    folder = files(__package__)
    key_dialog = folder.joinpath("key-dialog.html").read_text("utf-8")
    text = folder.joinpath(name).read_text("utf-8").replace("<!-- key-dialog.html -->\n", key_dialog)
    # A proxy may pass on the prefix with no closing slash, and a relative address would then lead outside it.
    root_path = request.scope.get("root_path")
    if root_path:
        text = text.replace(f'="{_FOLDER}/', f'="{html.escape(quote(root_path))}/{_FOLDER}/')
    return _answer(request, text.encode(), "text/html")


@router.get(f"/{_FOLDER}/{{name}}")
def page_file(name: str, request: Request) -> Response:
    """One of the page's scripts, its style sheet or its icon."""
    if name not in _FILES:
        raise refusal("not_found", "The page has no such file.")
    return _answer(request, _FILES[name].read_bytes(), _MEDIA_TYPES[PurePath(name).suffix])


def _answer(request: Request, content: bytes, media_type: str) -> Response:
    """A browser must ask each time, or after an upgrade it could mix the modules of two releases."""
    tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Content-Security-Policy": _CONTENT_POLICY}
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=media_type, headers=headers)
