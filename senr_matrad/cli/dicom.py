"""`senr-matrad dicom`, and the same for MATLAB's senr_exportDicom."""

import os
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ..api.export_dicom import export_dicom
from ..matfile.values import is_empty, number, text
from .reply import Reply


def dicom(arguments: Namespace) -> Reply:
    result = export_dicom(
        arguments.plan, arguments.output, original=arguments.original, max_mu=arguments.max_mu
    )
    return Reply(_summary(result), result)


def handed_over(job: Mapping[str, Any]) -> dict[str, Any]:
    """Export for MATLAB, which needs nothing back."""
    plan, output, original, root = (
        os.path.expanduser(text(job[name]) or "")
        for name in ("plan", "output", "original", "matRadRoot")
    )
    max_mu = None if is_empty(job.get("max_mu")) else number(job["max_mu"], "max_mu")
    if root:
        os.environ["MATRAD_ROOT"] = root  # the one whose machines the user has planned with
    print(_summary(export_dicom(plan, output, original=original or None, max_mu=max_mu)))
    return {}


def _summary(result: dict[str, Any]) -> str:
    patient = "The CT and the structures are written with it."
    if result["original_structures"]:
        patient = "It refers to the original CT and structures."
    elif result["original_ct"]:
        patient = "It refers to the original CT, and the structures are written with it."
    return (
        f"Wrote {len(result['files'])} files to {result['output']}. The plan has {result['spots']} "
        f"spots in {result['beams']} beam{'s' * (result['beams'] > 1)}, with {result['mu']:.1f} "
        f"{'nominal ' * result['is_nominal_mu']}MU a fraction.\n{patient}\n"
        "It is for research only, and not approved for treatment."
    )
