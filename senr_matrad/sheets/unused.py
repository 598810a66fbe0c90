"""A column that is not used may hold only plain words or row numbers."""

import re
from collections.abc import Sequence

from ..model.goals.criterion import tidy
from ..model.goals.goal import FLAGS
from ..model.goals.quantities import NUMBER, UNIT
from .stated_limits import ERROR_WORDS, is_metric, looks_like_goal, sign_of

_YES_OR_NO = {*FLAGS, "ja", "nein", "oui", "non", "si", "sí", "on", "off", *"✓✔✗✘☑☐☒+"} - {""}
_QUANTITY = re.compile(
    rf"^[-+±~=(\[ ]*{NUMBER}(?: ?[-/x:;] ?{NUMBER})?\W*[a-z]*\W*$"
    rf"|\d ?(?:{UNIT}|[cm]m|fx|fractions?)(?![a-z])|^\W*(?:{UNIT}|eqd2\w*|bed)\W*$|per fraction"
)
# Under these, even a plain word such as "each", "sum" or "left" changes a goal.
_CHANGES_GOAL = re.compile(
    r"beam|field|margin|prior|previous|robust|fraction|phase|alpha|a/b|eqd|\bside\b|lateral|^dose$"
)
_COUNTS_ROWS = re.compile(
    r"(?:(?:row|line|item|goal|serial|s) ?)?(?:#|no|nr|n°|№|num|number|id)?\.?|index"
)


def what_it_holds(heading: str, cells: Sequence[str], is_first: bool) -> str:
    """What a column's filled cells hold that could change a goal, or an empty text."""
    heading, cells = tidy(heading), [tidy(cell) for cell in cells]
    if any(re.match(r"[<>]", cell) or looks_like_goal(cell) for cell in cells):
        return "limits. Call it 'mandatory' or 'optimal'"
    if any(re.search(ERROR_WORDS, cell) for cell in cells):
        return "words for errors. Call it 'under'"
    if cells and "robust" in heading:
        return "a goal's robustness. Call it 'under', with nominal, worst or voxelwise in its cells"
    if cells and _CHANGES_GOAL.search(heading):
        return "what would change a goal, and is not supported. Put that into the goals themselves"
    if _are_row_numbers(heading, cells, is_first):
        return ""
    if any(_QUANTITY.search(cell) for cell in cells):
        return "quantities. Give it the heading of a column that is read"
    if any(cell in _YES_OR_NO for cell in cells):
        return "yes or no. Call it 'mandatory' if it says that"
    if any(sign_of(cell) or is_metric(cell) for cell in cells):
        return "signs or metrics. Call it 'sign' or 'metric'"
    return ""


def _are_row_numbers(heading: str, cells: Sequence[str], is_first: bool) -> bool:
    if _COUNTS_ROWS.fullmatch(heading):
        return all(re.fullmatch(r"#?\d[\d.]*[a-z)]?", cell) for cell in cells)
    if not cells or not all(re.fullmatch(r"\d{1,5}\.?", cell) for cell in cells):
        return False
    numbers = [int(cell.rstrip(".")) for cell in cells]
    is_counted = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if is_first:  # a second table may go on counting
        return is_counted and (len(numbers) > 1 or numbers[0] == 1)
    return is_counted and len(numbers) > 2 and numbers[0] == 1
