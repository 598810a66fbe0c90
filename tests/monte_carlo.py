"""A box of water with a few spots, a beam model of our own, and a stand-in for MCsquare."""

import sys

import numpy as np

import senr_matrad as sm
from senr_matrad.matrad.for_engines.spots import placed_beams
from senr_matrad.matrad.variables.cst import cst_of
from senr_matrad.matrad.variables.grids import ct_of
from senr_matrad.matrad.variables.patient import patient_from
from senr_matrad.matrad.variables.stf import struct_array

CT = sm.Grid((21, 31, 40), (3.0, 3.0, 3.0), (-30.0, -45.0, -58.5), "zxy")
_OPTICS = "1e6 1 4 1e-6 1e-6 4 1e-6 1e-6 0 0 0 0 0 0 0"
BEAM_MODEL = f"""--UPenn beam model (double gaussian)--
# Parallel spots of 4 mm

Nozzle exit to Isocenter distance
200.0

SMX to Isocenter distance
10000.0

SMY to Isocenter distance
10000.0

Range Shifter parameters
RS_ID = 1
RS_type = binary
RS_material = 64
RS_density = 1.19
RS_WET = 1

Beam parameters
2 energies

NominalEnergy and so on
30 30 0.5 {_OPTICS}
230 230 0.5 {_OPTICS}
"""
MACHINE = BEAM_MODEL, np.array([[-1000, 0.001], [0, 1], [3000, 2.5]])


def beam(spots, gantry=0, couch=0):
    """`spots` are rows of (u mm, v mm, MeV, range shifter mm)."""
    rays = [
        {
            "rayPos_bev": np.array([u, 0.0, v]),
            "energy": float(energy),
            "rangeShifter": {"eqThickness": float(shifter), "sourceRashiDistance": 9880.0},
        }
        for u, v, energy, shifter in spots
    ]
    angles = {"gantryAngle": float(gantry), "couchAngle": float(couch)}
    return {**angles, "isoCenter": np.zeros(3), "SAD": 1e4, "ray": struct_array(rays)}


def patient(*beams, **resolution):
    body = sm.Structure("Body", "oar", np.arange(CT.size))
    pln = {"radiationMode": "protons", "bioModel": "none", "numOfFractions": 1.0}
    pln["propDoseCalc"] = {"doseGrid": {"resolution": dict.fromkeys("xyz", 3.0) | resolution}}
    ct, cst = ct_of(CT, None), cst_of([body], CT)
    return {"ct": ct, "cst": cst, "pln": pln, "stf": struct_array(beams)}


def stand_in(folder):
    """A program that logs its seed, and writes a flat dose with 1% noise for a million protons.

    From its fourth run on it does what a file beside it says: crash, cut or hang.
    """
    (folder / "Materials").mkdir(parents=True)
    (folder / "Materials" / "list.dat").touch()
    (program := folder / "MCsquare").write_text(f"""#!{sys.executable} -IS
import array, os, pathlib, random, sys, time
home = pathlib.Path(__file__).parent
config = dict(line.split() for line in open("config.txt"))
with open(home / "seeds", "a") as log:
    print(config["RNG_Seed"], file=log)
late = len((home / "seeds").read_text().split()) > 3
if late and (home / "crash").exists():
    print("Out of luck", flush=True)
    os.kill(os.getpid(), 9)
if late and (home / "hang").exists():
    (home / "pid").write_text(str(os.getpid()))
    time.sleep(60)
draw, sd = random.Random(config["RNG_Seed"]), 10 / int(config["Num_Primaries"]) ** 0.5
size = os.path.getsize("../ct.raw") // 4 - (late and (home / "cut").exists())
dose = array.array("f", [1 + draw.gauss(0, sd) for _ in range(size)])
pathlib.Path("out/Dose.raw").write_bytes(dose.tobytes())
""")
    program.chmod(0o700)
    return program


def simulated(engine, variables, weights, errors):
    """The dose under each error, for a patient's variables with their stf."""
    made = patient_from(variables)
    doses = engine.doses(made, placed_beams(made), np.array(weights, float), errors, ["dose"])
    return [dose for (dose,) in doses]
