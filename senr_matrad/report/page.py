"""Self-contained HTML pages, from the templates beside this file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import SenrError
from ..runtime.safe_writes import replacing
from .text import plain


def csv_beside(path: Path) -> Path:
    """Where a page's figures go."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise SenrError(f"A report is an HTML page, but its name is {path}. End it in .html.")
    return path.with_suffix(".csv")


def write_page(path: Path, template: str, inputs: Sequence[Path] = (), **content: Any) -> None:
    """Fill a template. Everything in `content` is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: plain(value) if type(value) is str else value,
    )
    page = environment.get_template(template).render(version=__version__, **content)
    with replacing(path, inputs=inputs) as temporary:
        Path(temporary).write_text(page, encoding="utf-8")
