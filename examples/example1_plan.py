"""Plan, re-plan and compare, from Python.

    python examples/example1_plan.py CASE

CASE is a saved workspace, an export, or a patient, whose dij is then calculated first.
"""

import sys
from dataclasses import replace

import senr_matrad as sm

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    case = sm.load(sys.argv[1])
except sm.SenrError as error:
    if error.code != "noDij":
        sys.exit(str(error))
    # With an error set, the spots reach far enough out for the margin and the errors.
    case = sm.load(sm.calculate_dose(sys.argv[1], "example_case", error_set="combined"))

conv = sm.optimize(case, method="conv", margin=3)
senr = sm.optimize(case, method="senr", margin=3)

# Double the penalties of one organ. Starting from the last plan makes this quick.
organ = next(s for s in case.structures if s.kind == "oar" and s.objectives)
stricter = [replace(goal, penalty=2 * goal.penalty) for goal in organ.objectives]
spared = sm.optimize(case.with_objectives(organ.name, stricter), margin=3, start=senr)
spared.save("example_plan.mat")

result = sm.evaluate(case, {"Conv": conv, "SenR": senr, "SenR, stricter": spared})
print(result.table())
result.save("example_report.html")
