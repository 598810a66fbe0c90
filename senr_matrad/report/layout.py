"""Tables that fit on A4 paper, however many columns they have."""

import math
from dataclasses import replace

from .text import Table


def narrow_tables(table: Table, repeated: int, most: int) -> list[Table]:
    """Tables that each have the first `repeated` columns, and at most `most` of the others."""
    others = len(table.head) - repeated
    if others <= most:
        return [table]
    size = math.ceil(others / math.ceil(others / most))
    parts = []
    for start in range(repeated, len(table.head), size):
        columns = [*range(repeated), *range(start, min(start + size, len(table.head)))]
        parts.append(
            replace(
                table,
                head=[table.head[column] for column in columns],
                rows=[[row[column] for column in columns] for row in table.rows],
                labels=sum(column < table.labels for column in columns),
            )
        )
    return parts
