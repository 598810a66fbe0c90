"""`senr-matrad plan`."""

from argparse import Namespace

from ..api.plan_patient import DICOM, PLAN, REPORT, planned
from ..report.summary import summary
from .arguments import dose_options_of
from .interrupt import saving_beside
from .optimize import plan_data
from .reply import Reply


def plan(arguments: Namespace) -> Reply:
    folder, options = arguments.output, dose_options_of(arguments)
    with saving_beside(folder / PLAN, [arguments.patient]):
        made = planned(arguments.patient, folder, options, arguments.dicom, progress=True)
    files = [folder / PLAN, folder / REPORT]
    if made.dicom:
        files.append(folder / DICOM)
    data = plan_data(made.plan) | {
        "verdict": made.verdict.as_dict(),
        "seconds": made.seconds,
        "output": str(folder / PLAN),
        "report": str(folder / REPORT),
        "dicom": made.dicom,
    }
    return Reply(summary(made.plan, made.verdict, made.seconds, files), data)
