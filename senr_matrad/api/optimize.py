"""Make a plan."""

from typing import Any

from numpy.typing import ArrayLike

from ..errors import Interrupted
from ..model.case import Case
from ..model.solution import Solution
from ..runtime.progress import heartbeat
from .arguments import require_case
from .judging import judged
from .plan import Plan


def optimize(
    case: Case,
    method: str | None = None,
    *,
    start: Plan | ArrayLike | None = None,
    progress: bool = True,
    **settings: Any,
) -> Plan:
    """Optimise the spot weights of a case.

    Parameters
    ----------
    method
        "conv", "senr" (the default), "senr-matrix", "wc" or "wc-warp". With `goals`, the default
        is the one that they need.
    start
        An earlier plan on the same spots, or weights (spots,). After a small change to the
        objectives or to lambda, the earlier plan makes the next one much faster. With
        `goals`, only a plan from this Python is used, and only if no more than limits differ.
    progress
        Show a bar on standard error once the work has taken half a second.
    **settings
        `goals`, `time_limit`, `min_mu`, `max_layers`, `margin`, `lambda_b` and the others in
        docs/reference.md. They override those of ``pln.propOpt.senr``.

    Raises
    ------
    SenrError
        For bad input; its subclass `InfeasibleError` if hard constraints cannot be met.
    Interrupted
        A `KeyboardInterrupt` during a plan to goals. Its `plan` is the best `Plan` so far.
    """
    from ..planning.solve import solve
    from ..planning.task import settings_over

    require_case(case, "optimize")
    chosen = settings_over(case.options, method=method, **settings)
    weights: Any = start.weights if isinstance(start, Solution) else start
    if isinstance(start, Solution) and start.case.matrix is case.matrix:
        case.derived.take_over(start.case.derived)
    warm_start = getattr(start, "warm_start", None)
    try:
        with heartbeat("Planning", progress):
            solution = solve(case, chosen, weights, progress, warm_start=warm_start)
    except Interrupted as interrupt:
        raise Interrupted(judged(interrupt.plan)) from None
    return judged(solution)
