"""Filling in the page: one file that needs no network and runs no script."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from .. import __version__
from ..model.files import write_atomic
from .sheet import Sheet


def write_page(
    path: Path,
    title: str,
    sheet: Sheet,
    pictures: Sequence[tuple[str, bytes]],
    assumptions: Sequence[str] = (),
    model: Mapping[str, Any] | None = None,
) -> None:
    """Write the sheet, and then the pictures, each a caption and a PNG or SVG. Text is escaped."""
    environment = Environment(loader=PackageLoader(__package__, ""), autoescape=True)
    page = environment.get_template("page.html").render(
        title=title,
        sheet=sheet,
        pictures=[(caption, _data_address(picture)) for caption, picture in pictures],
        assumptions=assumptions,
        model=model,
        version=__version__,
    )
    write_atomic(path, page)


def _data_address(picture: bytes) -> str:
    kind = "svg+xml" if picture.startswith(b"<svg") else "png"
    return f"data:image/{kind};base64,{b64encode(picture).decode()}"
