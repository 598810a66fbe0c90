"""`senr-matrad dose`."""

from argparse import Namespace

import numpy as np

from ..api.calculate_dose import calculate_dose
from ..matrad.for_engines.patient import sheet_in
from ..matrad.variables.scenarios import Export
from ..model.error_sets import combined_errors
from ..model.uncertainty import AXES, Uncertainty
from ..sheets.settings import settings_from
from .arguments import dose_options_of, settings_of
from .reply import Reply


def dose(arguments: Namespace) -> Reply:
    folder = calculate_dose(arguments.patient, arguments.output, **dose_options_of(arguments))
    from ..api.load import load  # only now, when the engine has given back its memory

    case = load(folder)
    record = Export.at(folder).record
    if "placedFor" in record:  # not every engine places spots by depth
        placed_for = np.ravel(record["placedFor"]).tolist()
        errors = combined_errors(*placed_for) if placed_for else None
    elif arguments.scenarios or settings_of(arguments):
        errors = Uncertainty.of(settings_from(**settings_of(arguments)), AXES).errors
    else:
        errors = None
    if errors:
        from ..planning.spot_reach import warn_of_narrow_spots

        if sheet := sheet_in(case.options, case):
            warn_of_narrow_spots(sheet.case, errors, sheet.goals)
        else:
            warn_of_narrow_spots(case, errors)
    labels = [scenario.label for scenario in case.scenarios if not scenario.phase]
    text = f"Wrote {folder}: {case.n_spots} spots, the nominal matrix and {len(labels)} scenarios"
    if case.phases:
        text += f", each in {case.n_phases} CT phases"
    written = {"spots": case.n_spots, "scenarios": labels, "phases": case.n_phases}
    return Reply(text, {"output": str(folder), **written})
