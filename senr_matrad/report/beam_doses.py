"""Where each beam's dose goes: its share of the targets, and its way past them."""

from ..evaluation.beams import TRACED_FROM
from ..evaluation.scores import Scores
from ..model.overshoot import FAR_MM
from .tables import AS_SAVED, place_of
from .text import Table


def share_table(result: Scores) -> Table | None:
    rows = []
    for j, target in enumerate(result.targets):
        for plan, beams in zip(result.plans, result.beams, strict=False):
            for count, beam in enumerate(beams, start=1):
                share = beam["targets"][j]
                cells = [f"{share[f'{name}_percent']:.1f}" for name in ("mean", "d98", "d2")]
                rows.append([plan, target.name, str(count), *cells])
    head = ["Plan", "Target", "Beam", "Dmean %", "D98 %", "D2 %"]
    return Table(head, rows, 2, AS_SAVED) if rows else None


def shares_in_words(result: Scores) -> str:
    words = "Each beam's own dose with no error, in % of the target's prescription."
    if result.variable_rbe:
        words += " With a variable RBE, the beams' doses do not add up to the plan's."
    return words


def overshoot_table(result: Scores) -> Table | None:
    rows = []
    for plan, beams in zip(result.plans, result.beams, strict=False):
        for count, beam in enumerate(beams, start=1):
            end = place_of(beam["end_mm"]) if beam["end_mm"] else ""
            figures = f"{beam['overshoot_mm']:.0f}", f"{beam['overshoot_gy']:.2f}"
            rows.append([plan, str(count), end, *figures])
    head = ["Plan", "Beam", "Ends at x, y, z in mm", "Overshoot mm"]
    far = f"Dmax past {FAR_MM:g} mm, {result.unit}"
    return Table([*head, far], rows, 3, AS_SAVED) if rows else None


OVERSHOOT_IN_WORDS = (
    f"A beam ends where its own dose falls below {TRACED_FROM:.0%} of the highest prescription. "
    "Its overshoot is the furthest that this lies past the targets, along the beam and with no "
    "error."
)
