"""Hold a plan of the resident Python inside its solver, so that a test can act in mid-plan.

Python runs this file as it starts, since test_resident.py puts the folder on PYTHONPATH. If the
folder of a call has a file "hold", the plan renames it to "held", and never ends by itself.
"""

import sys
import time
import traceback
from pathlib import Path


def hold_in_solver(frame, event, argument):
    if event == "call" and Path(frame.f_code.co_filename).parent.name == "solvers":
        stack = traceback.walk_stack(frame)
        if not any("importlib" in caller.f_code.co_filename for caller, _ in stack):
            Path("hold").rename("held")
            while True:
                time.sleep(0.01)


def on_entering_a_folder(event, arguments):
    if event == "os.chdir" and Path(arguments[0], "hold").exists():
        sys.setprofile(hold_in_solver)


if any("cli.resident" in word for word in sys.orig_argv):
    sys.addaudithook(on_entering_a_folder)
