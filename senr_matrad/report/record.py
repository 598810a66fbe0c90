"""What a page says of the files that were judged, and of the time."""

from collections.abc import Sequence
from datetime import datetime

from ..evaluation.record import FileStamp, Record
from ..evaluation.verdict import Verdict
from .text import Table


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC{time:%z}"


def record_table(record: Record, plans: Sequence[str], verdicts: Sequence[Verdict]) -> Table:
    """A row for each plan, case and sheet."""
    rows = []
    for plan, verdict in zip(plans, verdicts, strict=True):
        stamp = record.plans.get(plan)
        errors = verdict.errors_in_words if verdict.clinical else "the nominal dose alone"
        rows.append([plan, *(_cells(stamp) if stamp else ["not read from a file", ""]), errors])
    # A case's folder stands for the many matrices in it.
    paths = {stamp.path for stamp in record.cases}
    cases = [stamp for stamp in record.cases if stamp.path.parent not in paths]
    rows += [["Case", *_cells(stamp), ""] for stamp in cases]
    rows += [[what, where, "", ""] for what, where in record.further]
    rows += [["Goals", *_cells(stamp), ""] for stamp in record.sheets]
    if not record.sheets and any(verdict.goals for verdict in verdicts):
        rows.append(["Goals", "those of each plan or its pln, or given as values", "", ""])
    return Table(["What", "File", "Last changed", "Judged under"], rows, 4, caption="As judged")


def _cells(stamp: FileStamp) -> list[str]:
    return [str(stamp.path), moment(stamp.changed) if stamp.changed else "no longer there"]
