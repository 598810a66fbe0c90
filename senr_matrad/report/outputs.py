"""Check a report's two files before the work, and without loading what draws them."""

from collections.abc import Sequence
from pathlib import Path

from . import trade_off_tables
from .case_csv import CSV_HEAD
from .page import require_page_writable


def require_report_writable(path: Path, inputs: Sequence[Path] = ()) -> None:
    require_page_writable(path, "case.html", CSV_HEAD, inputs)


def require_trade_off_writable(path: Path, inputs: Sequence[Path] = ()) -> None:
    require_page_writable(path, "trade_off.html", trade_off_tables.CSV_HEAD, inputs)


def require_sweep_writable(path: Path, inputs: Sequence[Path] = ()) -> None:
    require_page_writable(path, "sweep.html", ("lambda_b", "lambda_u"), inputs)
