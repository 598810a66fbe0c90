"""`senr-matrad verify`, `push` and `self-check`."""

import tempfile
from argparse import Namespace
from pathlib import Path

from ..api.calculate_dose import calculate_dose
from ..api.load import load
from ..api.optimize import optimize
from ..api.push_to_matlab import push_to_matlab
from ..api.verify import verify as verify_plan
from ..errors import SenrError
from ..matrad.for_engines.phantom import write_phantom
from ..matrad.made_on import holds_plan
from .arguments import engine_of, settings_of
from .inputs import case_of
from .reply import Reply

_AGREED_POINTS = 1.0  # of D95, between the matrix's dose and the engine's forward dose


def verify(arguments: Namespace) -> Reply:
    options = settings_of(arguments) | engine_of(arguments)
    result = verify_plan(case_of(arguments), arguments.plan or _plan_in(arguments.case), **options)
    return Reply(result.table(), result.as_dict())


def _plan_in(case: Path) -> Path:
    if not holds_plan(case):
        raise SenrError(f"{case} holds no plan. Give one after it.", "noPlan")
    return case


def push(arguments: Namespace) -> Reply:
    push_to_matlab(arguments.plan, arguments.session)
    return Reply("The plan is in MATLAB's workspace. Call matRadGUI there.")


def self_check(arguments: Namespace) -> Reply:
    """The whole round trip on a small phantom: matrix, plan, and the engine's forward dose."""
    engine = engine_of(arguments)
    with tempfile.TemporaryDirectory(prefix="senr-") as scratch:
        write_phantom(patient := Path(scratch, "phantom.mat"), wider_mm=4)
        case = load(calculate_dose(patient, Path(scratch, "case"), **engine))
        plan = optimize(case)
        # The phantom's plan is rough, and goals that it misses would read as a failed check.
        checked = verify_plan(case, plan, errors=[(3, 0, 0, 3)], default_goals=False, **engine)
    result = checked.as_dict()
    nominal, shifted = (row["true_d95_percent"] for row in result["rows"])
    checks = {
        f"The engine calculated {case.n_spots} spots": case.matrix.nnz > 0,
        "The optimiser converged": plan.converged,
        f"The engine's forward dose covers the target (D95 {nominal:.1f}%)": nominal > 90,
        f"An error changes that dose (D95 {shifted:.1f}%)": abs(shifted - nominal) > 0.01,
        f"Our doses agree with both (within {result['largest_miss']:.2f} points)": (
            result["largest_miss"] < _AGREED_POINTS
        ),
    }
    passed = all(checks.values())
    lines = [f"{'ok    ' if good else 'FAILED'} {words}" for words, good in checks.items()]
    return Reply("\n".join(lines), {"passed": passed, "checks": checks}, status=int(not passed))
