"""Make the demo's patient: our phantom's ct, cst and pln, on the made-up machine.

python scripts/make_demo_case.py
"""

from senr_matrad.matrad.for_engines.phantom import write_phantom
from senr_matrad.runtime.locations import DEMO_PATIENT

write_phantom(DEMO_PATIENT, machine="Demo")
