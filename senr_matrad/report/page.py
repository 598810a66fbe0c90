"""Self-contained HTML pages, from the templates beside this file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import SenrError
from ..runtime.safe_writes import replacing
from ..runtime.writable import Kind, require_writable, start_of
from .layout import narrow_tables
from .text import csv_kind, plain

_NAMES = {
    "case.html": "a plan report",
    "sweep.html": "a sweep's report",
    "trade_off.html": "a trade-off's report",
    "cohort.html": "a study's report",
}


def csv_beside(path: Path) -> Path:
    """Where a page's figures go."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise SenrError(f"A report is an HTML page, but its name is {path}. End it in .html.")
    return path.with_suffix(".csv")


def require_page_writable(
    path: Path, template: str, head: Sequence[str], inputs: Sequence[Path] = ()
) -> None:
    """Check a page and the CSV file beside it, so that neither is written without the other."""
    csv_path = csv_beside(path)
    require_writable(path, inputs, _page_kind(template))
    require_writable(csv_path, inputs, csv_kind(head))


def _page_kind(template: str) -> Kind:
    return Kind(_NAMES[template], lambda path: _template_of(path) == template)


def _template_of(path: Path) -> str | None:
    """None for a page that is not ours. Users' text is escaped, so it cannot pose as these tags."""
    start = start_of(path, 2**16).decode(errors="replace")
    if '<meta name="format-version"' not in start or " · senr-matrad</title>" not in start:
        return None
    if "<h1>Sweep of lambda:" in start:
        return "sweep.html"
    if "<h1>Trade-off:" in start:
        return "trade_off.html"
    if "<h1>Study:" in start:
        return "cohort.html"
    return "case.html"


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
    environment.globals["narrow_tables"] = narrow_tables
    page = environment.get_template(template).render(version=__version__, **content)
    with replacing(path, inputs, _page_kind(template)) as temporary:
        Path(temporary).write_text(page, encoding="utf-8")
