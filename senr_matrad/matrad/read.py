"""From matRad's variables to a case.

An unclear workspace is read as follows, with a warning.

  - With pln.bioParam and no bioModel, physical dose is optimised, as in matRad 3.2.2.
  - With bioOptimization = 'const_RBExD' and no bioModel, the constant RBE counts, unless dij is
    from matRad 3 and has none.
  - If stf names no machine and dij is not from matRad 3, isocentres count from the CT's corner,
    as in matRad 2, unless the beams then miss the target.
  - With no stf, the beams have the angles in pln. The warning comes only if the dose runs over
    20 degrees off them.
  - If dij has fewer beams than stf, those in dij.beamNum are planned.
  - Scenarios that pln.multScen does not describe are only numbered, and random errors are never
    drawn again.
  - A voxel that a structure lists twice counts once.
  - An LET or variance matrix that does not fit gives the plan no cube.
  - With matter outside the contours and no ignoreOutsideDensities, the pencil beam's proof finds
    out whether dij counted it. Without a proof it is left out, as in matRad.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import SenrError, doubt, doubting, warn
from ..matfile.values import cells, fields, is_empty, number, numbers, text
from ..model.case import Case, Phase, Scenario, Source, Structure
from ..model.quantity import ALPHA, LET, SQRT_BETA
from ..runtime.arrays import Floats
from .machines import Machines
from .variables.beams import case_beams, depths_of, fitted_stf, owners_of
from .variables.cst import structures_of, voxels_in_phase
from .variables.density import cubes_of
from .variables.dij import FURTHER, MatrixReader, bounds_of, grids_of, particles_of, parts_in
from .variables.imported import with_machines_mu
from .variables.monitor_units import machine_mu_in
from .variables.phases import ct_in_phase, dosed_phases, optimized_phases
from .variables.pln import options_of, radiation_mode, samples_finely, scatters
from .variables.pyradplan_files import require_matrads_rows, require_total_doses
from .variables.rbe import CONSTANT_MODELS, has_variable_rbe, model_of, quantity_of
from .variables.scenarios import Export, table_of
from .variables.tissues import require_tissues, tissues_of, warn_of_moving_outline
from .variables.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Saved(Source):
    """What a plan's file needs of the workspace.

    `further`, `cells` and `order` are of the scenarios that were read from dij, in matRad's order.
    `order` has each one's CT phase and its place in the case's scenarios; None for no error.
    """

    variables: Mapping[str, Any]  # ct, cst, pln and stf as they were read
    further: Sequence[Mapping[str, sparse.csc_array]]  # matrices beside the dose, by name
    rbe: float | None  # the factor of the RBExDose cubes; None where matRad would write none
    beam_numbers: Floats | None
    particles_per_mu: Floats | None
    cells: Sequence[int]  # places in dij.physicalDose
    engine: str | None  # the one that calculated an export, if it was not matRad
    order: Sequence[tuple[int, int | None]] = ((0, None),)
    min_mu: Floats | None = None  # dij's, for a case that has no beams to hold it
    radiation_mode: str = "protons"
    has_tissues: bool = False  # whether dij has ax and bx, for matRad_calcCubes' cube of BED
    hlut: Any = None  # the HU table that matRad calculated with, where it was recorded
    placed_for: Sequence[float] = ()  # the errors, in mm and %, that its spots were placed for
    doubts: Sequence[str] = ()  # why its doses may be wrong, each with the cure
    dose_record: Mapping[str, Any] | None = None  # how to calculate a dij that no file holds


def case_of(workspace: Workspace) -> Case:
    with doubting() as doubts:
        return _case_of(workspace, doubts)


def _case_of(workspace: Workspace, doubts: Sequence[str]) -> Case:
    """`doubts` fills as the variables are read."""
    variables = workspace.variables
    radiation_mode(variables)  # photons are refused before all else
    workspace.require("dij", "cst", "pln")
    radiation_mode(variables)  # again, for those that were found under other names
    pln, dij = _struct(variables, "pln"), _struct(variables, "dij")
    require_matrads_rows(dij)
    quantity, rbe = quantity_of(pln, dij)
    home = workspace.homes.get("dij")
    export = None
    if home and "senrScenario" in home.names and "senrExport" in variables:
        export = Export(variables["senrExport"], workspace.homes["senrExport"].path)
        export.opened(0)
        if quantity != "dose" and workspace.homes["pln"] is not workspace.homes["senrExport"]:
            _warn_of_other_model(pln, fields(workspace.homes["senrExport"].read("pln")))
    reader = MatrixReader(home, signed=samples_finely(pln))
    case = _anatomy(workspace, reader)
    require_tissues(case.structures, quantity, case.fractions)
    count = dosed_phases(dij, _struct(variables, "ct"))

    table = table_of(dij, {} if export else pln)
    if not table.is_known:
        _refuse_stochastic(case.structures)
    needed = [ALPHA, SQRT_BETA] * (quantity != "dose")
    on_let = any(f.quantity for s in case.structures for f in s.objectives)
    needed += [LET] * on_let
    if lack := _lack_of_let(pln, dij, fields(variables.get("senrExport"))):
        if on_let:
            raise SenrError(f"An objective needs LET. {lack}", "noPart")
        warn(lack)
    stored, nominal, further, order = cells(dij["physicalDose"]), {}, [], []
    scenarios: list[Scenario] = []
    for k, place in enumerate(table.places):
        # With senrNominalOnly, MATLAB has kept back matrices that the plan does not need.
        if table.phase(k) >= count or ("senrNominalOnly" in dij and not table.is_nominal(k)):
            continue
        title = f"Scenario {k + 1} of dij.physicalDose"
        matrix = reader.matrix(stored[place], title) if k else case.matrix
        beside = reader.beside(dij, place, case.matrix.shape, needed)
        further.append({name: m for name, m in beside.items() if FURTHER.fullmatch(name)})
        order.append((table.phase(k), None if table.is_nominal(k) else len(scenarios)))
        if table.is_nominal(k):
            weight = table.weights[k]
            if export:
                weight = export.weights[0] * export.phase_weights(count)[place]
            nominal[place] = {"matrix": matrix, "parts": parts_in(beside)}
            nominal[place]["nominal_weight"] = float(weight)
        else:
            scenarios.append(table.scenario(k, matrix, parts_in(beside)))
    if quantity != "dose" and has_variable_rbe(dij):
        _require_biology(nominal)
    inputs = [file.path for file in workspace.files]
    if export:
        scenarios = export.scenarios(reader, count)
        inputs += export.paths

    later = [voxels_in_phase(variables["cst"], case.ct_grid, k) for k in range(1, count)]
    first, *others = _phases(variables, case, later, quantity)
    phases = [
        Phase(
            voxels=later[k - 1],
            depths_mm=depths_of(dij, len(case.beams), case.grid, k),
            **nominal[k],
            **own,
        )
        for k, own in enumerate(others, start=1)
    ]
    lower, upper = bounds_of(dij, pln, case.n_spots)
    reach = fields(variables.get("senrExport")).get("placedFor")
    source = Saved(
        paths=tuple(path.absolute() for path in dict.fromkeys([*workspace.paths, *inputs])),
        variables={
            name: variables[name] for name in ("ct", "cst", "pln", "stf") if name in variables
        },
        further=further,
        rbe=number(dij["RBE"], "dij.RBE") if np.size(dij.get("RBE", [])) == 1 else rbe,
        beam_numbers=owners_of(dij, case.n_spots),
        particles_per_mu=particles_of(dij, case),
        min_mu=machine_mu_in(dij, case.n_spots).get("min_mu"),
        scatters=scatters(pln),
        machine_without_let=_machine_without_let(pln, fields(variables.get("senrExport"))),
        cells=table.places,
        engine=text(fields(variables.get("senrExport")).get("engine")),
        order=order,
        radiation_mode=radiation_mode(variables),
        has_tissues="ax" in dij and "bx" in dij,
        hlut=fields(variables.get("senrExport")).get("hlut"),
        placed_for=() if is_empty(reach) else numbers(reach, "senrExport.placedFor", 2).tolist(),
        doubts=tuple(dict.fromkeys(doubts)),
    )
    return replace(
        case,
        **nominal[0],
        **first,
        rbe=1.0 if rbe is None else rbe,
        quantity=quantity,
        scenarios=scenarios,
        phases=phases,
        optimized_phases=optimized_phases(pln, count),
        min_weights=lower,
        max_weights=upper,
        options=options_of(pln),
        source=source,
    )


def _anatomy(workspace: Workspace, reader: MatrixReader) -> Case:
    """The first phase's nominal dose, with its grids, structures and beams, if all those fit."""
    variables = workspace.variables
    pln, dij = fields(variables["pln"]), fields(variables["dij"])
    matrix = reader.matrix(next(iter(cells(dij.get("physicalDose"))), None), "dij.physicalDose")
    if reader.signed and matrix.data.min(initial=0) < 0:
        doubt(
            "matRad's fine-sampling engine has left negative doses in dij. As in matRad they are "
            "used as they are, so the dose behind the Bragg peaks is too low. Calculate dij "
            "with another engine."
        )
    n_spots = matrix.shape[1]
    if (listed := number(dij.get("totalNumOfBixels"), "totalNumOfBixels", n_spots)) != n_spots:
        raise SenrError(
            f"dij counts {listed:g} spots, but its matrix has {n_spots}. Calculate dij again.",
            "mismatch",
        )
    workspace.adopt("ct", lambda ct: grids_of(dij, fields(ct)))
    workspace.adopt("stf", lambda stf: fitted_stf(stf, dij, n_spots))
    if not is_empty(variables.get("stf")):
        stf, machines = fitted_stf(variables["stf"], dij, n_spots), Machines(workspace.paths)
        variables["stf"] = with_machines_mu(
            stf, _machine_name(pln), radiation_mode(variables), machines
        )
    grid, ct_grid = grids_of(dij, _struct(variables, "ct"))
    if matrix.shape[0] != grid.size:
        raise SenrError(
            f"dij.physicalDose has {matrix.shape[0]} rows, but its dose grid has {grid.size} "
            "voxels. Calculate dij again.",
            "mismatch",
        )
    fractions = number(pln.get("numOfFractions"), "pln.numOfFractions")
    structures = structures_of(variables["cst"], ct_grid, fractions)
    require_total_doses(pln, structures)
    beams = case_beams(variables, matrix, (grid, ct_grid), structures)
    return Case(matrix, grid, structures, beams, ct_grid=ct_grid, fractions=fractions)


def _phases(
    variables: Mapping[str, Any], case: Case, later: Sequence[Sequence[Any]], quantity: str
) -> list[dict[str, Any]]:
    """The CT and the tissues of each phase. `later` has the contours of all but the first."""
    ct, pln, dij = (fields(variables.get(name)) for name in ("ct", "pln", "dij"))
    record = fields(variables.get("senrExport"))
    drawn = [case.structures]
    for voxels in later:
        drawn.append([replace(s, voxels=v) for s, v in zip(case.structures, voxels, strict=True)])
    if quantity != "dose" and has_variable_rbe(dij) and not record.keys() & {"files", "engine"}:
        warn_of_moving_outline(drawn)
    # matRad keeps the density inside the contours of any phase.
    outline = [structure for structures in drawn for structure in structures]
    found = []
    for k, structures in enumerate(drawn):
        hu, density = cubes_of(ct_in_phase(ct, k), pln, case.ct_grid, outline, record.get("hlut"))
        tissues = tissues_of(dij, k, replace(case, structures=structures), quantity)
        found.append({"ct_hu": hu, "density": density, **tissues})
    return found


def _machine_name(pln: Mapping[str, Any]) -> str:
    return text(pln.get("machine")) or "Generic"


def _machine_without_let(pln: Mapping[str, Any], record: Mapping[str, Any]) -> str:
    """Only an export records what its machine has."""
    return "" if np.all(record.get("machineHasLet", True)) else _machine_name(pln)


def _lack_of_let(pln: Mapping[str, Any], dij: Mapping[str, Any], record: Mapping[str, Any]) -> str:
    """Why dij has no LET although pln asks for it; empty if that is not so."""
    asked = np.any(fields(pln.get("propDoseCalc")).get("calcLET"))
    # With senrLetKeptBack, MATLAB has LET matrices that the plan does not need.
    if not asked or "mLETDose" in dij or "senrLetKeptBack" in dij or "engine" in record:
        return ""
    machine = f"the machine {_machine_name(pln)!r} has no LET data"
    if "machineHasLet" not in record:
        machine = f"either {machine}, or dij was calculated without that setting"
    elif np.all(record["machineHasLet"]):
        return ""
    return (
        f"pln.propDoseCalc.calcLET is true, but dij has no LET: {machine}. Objectives and goals "
        "on LET need a dij from a machine file with the field data.LET."
    )


def _require_biology(nominal: Mapping[int, Mapping[str, Any]]) -> None:
    for phase, own in nominal.items():
        if ALPHA not in own["parts"]:
            raise SenrError(
                f"dij.mAlphaDose or dij.mSqrtBetaDose is empty in CT phase {phase + 1}. Calculate "
                "dij again.",
                "noPart",
            )


def _warn_of_other_model(pln: Mapping[str, Any], exported: Mapping[str, Any]) -> None:
    now, then = (model_of(each.get("bioModel"))[0] for each in (pln, exported))
    if now != then and not {now, then} & {None, *CONSTANT_MODELS}:
        doubt(
            f"pln.bioModel is {now!r}, but the export was calculated with {then!r}, and its "
            f"matrices are used. For {now!r}, export the case again."
        )


def _struct(variables: Mapping[str, Any], name: str) -> dict[str, Any]:
    value = variables.get(name)
    if not is_empty(value) and not fields(value):
        raise SenrError(f"{name} is not one struct. Save it as matRad made it.")
    return fields(value)


def _refuse_stochastic(structures: Sequence[Structure]) -> None:
    for structure in structures:
        if any(function.robustness == "STOCH" for function in structure.objectives):
            raise SenrError(
                f"{structure.name!r} has a STOCH objective, but the scenarios' probabilities are "
                "not saved. Make pln.multScen the model object, as matRad_multScen does, and "
                "calculate dij again.",
                "noScenarios",
            )
