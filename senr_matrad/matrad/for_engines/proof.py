"""Find the machine and the physics with which our pencil beam gives a case's own matrix.

A dij does not say whether it counted matter outside the contours, or a range shifter's scatter.
So each is tried both ways.

The proof covers LET and RBE where they are used. Its differences are summed over the voxels.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import SenrError, muted
from ...matfile.values import fields
from ...model.case import Case
from ...model.machine import Machine
from ...model.quantity import ALPHA, DOSE
from ...pencil_beam.dose import PencilBeam
from ...pencil_beam.medium import Medium
from ...pencil_beam.proof import Comparison, Misses, layers_in
from ..machines import USER_FOLDERS, Machines, matrad_root, user_folders
from ..read import Saved
from ..variables.patient import patient_from
from ..variables.physics import physics_of

_SAME = 2e-4  # of the dose; with less of a difference, nothing else is tried


@dataclass(eq=False)
class Proof:
    """A pencil beam that gives the case's dose, or else the `cause` of there being none.

    `counts_outside` is whether the matrix counted matter outside the contours.
    """

    pencil_beam: PencilBeam | None
    cause: str = ""
    counts_outside: bool = False
    comparison: Comparison | None = None
    part_causes: dict[str, str] = field(default_factory=dict)


def proof_of(case: Case) -> Proof:
    """For one CT phase. It is made once."""
    if not isinstance(case.source, Saved):
        return Proof(None, "The case is not from matRad, so its machine is not known.")
    variables = case.source.variables
    if "ct" not in variables or "stf" not in variables:
        return Proof(None, "The case lacks ct or stf. Save them with it.")
    if case.source.scatters:
        return Proof(None, "The dose matrix is not from matRad's default pencil beam.")
    return case.derived.get("proof", _inputs(case), lambda: _proven(case))


def take_as_proven(case: Case, pencil_beam: PencilBeam, counts_outside: bool) -> None:
    """For one CT phase, whose matrices this very pencil beam has just calculated."""
    case.derived.get("proof", _inputs(case), lambda: Proof(pencil_beam, "", counts_outside))


def _inputs(case: Case) -> tuple[object, ...]:
    return case.beams, case.density, user_folders(), matrad_root()


def why_not_exact(case: Case, parts: Collection[str] = ()) -> str:
    """Why our pencil beam cannot stand in for the case's matrices, with the cure; else empty."""
    proof = proof_of(case)
    if proof.pencil_beam is None or proof.comparison is None:
        return proof.cause
    for part in set(parts) - {DOSE} - proof.part_causes.keys():
        try:
            misses = proof.comparison.misses(proof.pencil_beam, case.part(part), part)
            proof.part_causes[part] = _cause(case, proof.pencil_beam.machine, misses, part)
        except SenrError as error:
            proof.part_causes[part] = str(error)
    return next(filter(None, map(proof.part_causes.get, sorted(parts))), "")


def _proven(case: Case) -> Proof:
    comparison, tried = Comparison(case.matrix, case.beams), []
    try:
        with muted():  # reading the case has given these warnings
            for ours, counts_outside in _candidates(case):
                tried.append((comparison.sampled(ours, case.matrix).share(), ours, counts_outside))
                if tried[-1][0] < _SAME:
                    break
    except SenrError as error:
        if error.code == "outOfMemory":
            raise
        if not tried:
            return Proof(None, str(error))
    _, ours, counts_outside = min(tried, key=lambda each: each[0])
    if cause := _cause(case, ours.machine, comparison.misses(ours, case.matrix), DOSE):
        return Proof(None, cause)
    for beam, voxels in comparison.skipped().items():
        ours.leave_out(beam, voxels)
    return Proof(ours, "", counts_outside, comparison)


def _candidates(case: Case) -> Iterator[tuple[PencilBeam, bool]]:
    """The likeliest first, each with whether it counts matter outside the contours."""
    assert isinstance(case.source, Saved)
    variables, pln = case.source.variables, fields(case.source.variables["pln"])
    options, physics = fields(pln.get("propDoseCalc")), physics_of(pln)
    ignores = bool(np.all(options.get("ignoreOutsideDensities", True)))
    is_shifted = any(beam.is_shifted for beam in case.beams)
    scatters = [physics.shifter_scatter, not physics.shifter_scatter][: 1 + is_shifted]
    machines = Machines(case.source.paths)
    for ignoring in (ignores, not ignores):
        settings = options | {"ignoreOutsideDensities": ignoring, "doseGrid": {}}
        patient = patient_from(
            {**variables, "pln": pln | {"propDoseCalc": settings}}, case.source.hlut
        )
        medium = Medium.of(replace(patient, grid=case.grid, rbe_model=""), case.phase_number)
        biology = patient.rbe_model if ALPHA in case.parts and case.alpha_x is not None else ""
        if biology:
            tissues = np.column_stack([case.alpha_x, case.beta_x])  # type: ignore[list-item]
            medium = replace(medium, tissues=tissues[medium.voxels])
        for machine in _machines(case, machines, patient.machine):
            for scatter in scatters:
                chosen = replace(physics, shifter_scatter=scatter)
                yield PencilBeam(medium, machine, case.beams, chosen, biology), not ignoring


def _machines(case: Case, machines: Machines, name: str) -> Iterator[Machine]:
    """matRad keeps its earlier Generic machine, with which older matrices were made, as Legacy."""
    assert isinstance(case.source, Saved)
    name, ion = next((b.machine for b in case.beams if b.machine), name), case.source.radiation_mode
    if (machine := machines.find(name, ion, case.beams)) is None:
        raise SenrError(
            f"No machine file {ion}_{name}.mat with the energies of stf was found. Put it in a "
            f"folder 'machines' beside the case, or set MATRAD_ROOT or {USER_FOLDERS}.",
            "noMachine",
        )
    yield machine
    if legacy := machines.find(f"{name}_Legacy", ion, case.beams):
        yield legacy


def _cause(case: Case, machine: Machine, misses: Misses, part: str) -> str:
    worst, where = 0.0, ""
    for number, beam in enumerate(case.beams, start=1):
        for layer in layers_in(beam) if beam.spots.size else ():
            assert beam.energies_mev is not None
            mev = beam.energies_mev[beam.spots == layer[0]][0]
            if (share := misses.excess(layer)) > worst:
                worst, where = share, f"{mev:.1f} MeV in beam {number}"
    if not where:
        return ""
    what = "dose" if part == DOSE else "LET or RBE"
    return (
        f"With the machine {machine.name!r}, our pencil beam does not give the {what} of dij: at "
        f"{where} they differ by {min(worst, 9.99):.1%}. Give the machine file, CT and stf that "
        "dij was calculated with, or calculate it again."
    )
