"""`senr-matrad sensitivities`."""

from argparse import Namespace

from ..api import sensitivities as api
from .inputs import case_of, paths_of
from .reply import Reply


def sensitivities(arguments: Namespace) -> Reply:
    output = arguments.output
    api.require_savable(output, paths_of(arguments))
    found = api.sensitivities(case_of(arguments), sensitivity=arguments.sensitivity)
    found.save(output)
    text = f"Wrote {output}: s_b, s_u and s_v of {found.beam.size} spots, in {found.unit}"
    return Reply(text, {"output": str(output), "spots": found.beam.size, "unit": found.unit})
