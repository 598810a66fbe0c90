"""A sweep of lambda in words and as a table."""

from ..evaluation.sweep import Sweep
from .tables import ESTIMATE_NOTE, normalisation, number
from .text import Table, plain


def verdict(sweep: Sweep) -> list[str]:
    (b, u), at = sweep.pairs[sweep.chosen], sweep.chosen
    cost = sweep.columns["homogeneity"][at] - sweep.columns["homogeneity"][0]
    gain = number(sweep.gains[at], 1, sweep.estimated)
    rest = number(sweep.gains.max() - sweep.gains[at], 1, sweep.estimated)
    return [
        f"Chosen: lambda_b = {b:g}, lambda_u = {u:g}.",
        f"Against no penalty, the lowest D95 gains {gain} points and homogeneity changes by "
        f"{cost:+.3f}. The most robust plan of the sweep gains {rest} points more"
        + (", so this is the start of a plateau." if sweep.plateau else "; no plateau was found."),
    ]


def table(sweep: Sweep) -> Table:
    forms = {
        "d95_range": ("D95 % range", 2, sweep.result.estimated("range")),
        "d95_setup": ("D95 % setup", 2, sweep.result.estimated("setup")),
        "homogeneity": ("D95/D5", 3, False),
        "organ_mean_gy": (f"Organs {sweep.result.unit}", 2, False),
    }
    rows = [
        ["chosen" if i == sweep.chosen else "", f"{b:g}", f"{u:g}"]
        + [number(column[i], *forms[name][1:]) for name, column in sweep.columns.items()]
        for i, (b, u) in enumerate(sweep.pairs)
    ]
    return Table(["", "lambda_b", "lambda_u", *(forms[name][0] for name in sweep.columns)], rows)


def key(sweep: Sweep) -> str:
    text = plain(normalisation(sweep.result))
    return f"{text} {ESTIMATE_NOTE}" if sweep.estimated else text
