"""Everything that planning needs to know about one patient."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..errors import SenrError
from ..influence.checks import checked_matrix
from ..runtime.arrays import Floats, Ints
from .derived import Derived
from .error_sets import USUAL_SIZE, Error, ErrorSet, combined_errors, paper_errors
from .grid import Grid
from .objectives import DoseFunction
from .prior import PriorDose, prior_files
from .quantity import (
    ALPHA,
    BIOLOGICAL,
    DOSE,
    FURTHER_PARTS,
    LET,
    LET_QUANTITIES,
    OPTIMIZED,
    SQRT_BETA,
    Quantity,
)
from .sheet_path import sheet_files
from .spots import Beam

# A matrix, or a function that loads it when it is needed.
Stored: TypeAlias = sparse.sparray | Callable[[], sparse.sparray]
_PART_WORDS = {DOSE: "dose", ALPHA: "alpha x dose", SQRT_BETA: "sqrt(beta) x dose"}
_PART_WORDS |= {LET: "LET x dose"}
_LET_SETTING = "pln.propDoseCalc.calcLET = true, on a machine that has LET data"


@dataclass(frozen=True, eq=False)
class Structure:
    """A contour, with its objectives and constraints.

    Parameters
    ----------
    voxels
        Voxel numbers on the case's `ct_grid`, before overlap priorities.
    objectives
        Objectives and constraints. Those of an "ignored" structure are not optimised.
    priority
        Where structures overlap, the lower number wins, if it has objectives.
    alpha_x, beta_x
        The photon alpha and beta that turn its objectives' doses into effect or BED. By default
        they are those of most of its voxels.
    derived_from
        None for a drawn structure. For one that a goal's expression made, the names of the targets
        of which it is a part or a widening. Private.
    """

    name: str
    kind: Literal["target", "oar", "external", "ignored"]
    voxels: Ints = field(repr=False)
    objectives: Sequence[DoseFunction] = ()
    priority: float = 1
    _: KW_ONLY
    alpha_x: float | None = None
    beta_x: float | None = None
    derived_from: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        voxels = np.asarray(self.voxels)
        if self.kind not in ("target", "oar", "external", "ignored"):
            raise SenrError(
                f"Structure {self.name!r} is of kind {self.kind!r}. "
                "Use 'target', 'oar', 'external' or 'ignored'."
            )
        if voxels.size and (voxels.ndim != 1 or voxels.dtype.kind not in "iu"):
            raise SenrError(
                f"The voxels of {self.name!r} are not a list of whole numbers. "
                "For a mask, pass numpy.flatnonzero(mask)."
            )
        if not all(isinstance(function, DoseFunction) for function in self.objectives):
            raise SenrError(
                f"Structure {self.name!r} has an objective of an unknown class. "
                "Use senr_matrad's, such as SquaredOverdosing."
            )
        object.__setattr__(self, "voxels", voxels.astype(np.int64, copy=False).ravel())
        object.__setattr__(self, "objectives", tuple(self.objectives))


@dataclass(frozen=True, eq=False)
class Scenario:
    """One error, and the dose matrix under it.

    Parameters
    ----------
    matrix
        Like the case's, or a function that loads it when it is needed.
    shift_mm
        The shift of the isocentre, (x, y, z).
    range_percent, range_mm
        The change of water-equivalent depth: above zero, protons stop short.
    weight
        The scenario's weight in a STOCH objective.
    name
        For a scenario whose sizes are not known.
    parts
        Like the case's, under this error.
    phase
        The CT phase in which the error happens: 0 for the case's own, k for ``phases[k - 1]``.
    """

    matrix: Stored = field(repr=False)
    shift_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    range_percent: float = 0.0
    range_mm: float = 0.0
    weight: float = 1.0
    name: str = ""
    _: KW_ONLY
    parts: Mapping[str, Stored] = field(default_factory=dict, repr=False)
    phase: int = 0

    @property
    def error(self) -> Error:
        """Its sizes. Private."""
        x, y, z = self.shift_mm
        return Error((x, y, z), self.range_percent, self.range_mm)

    @property
    def label(self) -> str:
        """The error in words, such as "x +3 mm"."""
        return self.name or self.error.label


@dataclass(frozen=True, eq=False)
class Phase:
    """A further CT phase. Its fields are like the case's, on the same grids.

    Parameters
    ----------
    matrix
        The dose with no error, or a function that loads it when it is needed.
    voxels
        For each of the case's structures, in their order, its voxels in this phase.
    alpha_x, beta_x
        By default those of the first phase.
    depths_mm
        For each beam, its `depth_mm` in this phase.
    """

    matrix: Stored = field(repr=False)
    voxels: Sequence[Ints] = field(repr=False)
    _: KW_ONLY
    parts: Mapping[str, Stored] = field(default_factory=dict, repr=False)
    nominal_weight: float = 1.0
    ct_hu: Floats | None = field(default=None, repr=False)
    density: Floats | None = field(default=None, repr=False)
    alpha_x: Floats | None = field(default=None, repr=False)
    beta_x: Floats | None = field(default=None, repr=False)
    depths_mm: Sequence[Floats | None] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Case:
    """A patient, beams and their dose-influence matrix, from matRad or any other dose engine.

    Parameters
    ----------
    matrix
        Physical dose in Gy per unit weight: a row a voxel of `grid`, a column a spot. Weights
        are per fraction. It is kept as single-precision CSC.
    ct_grid
        The grid of the structures and the CT; by default `grid`.
    rbe
        The constant factor from physical dose to the dose that objectives speak of.
    scenarios, nominal_weight
        The error scenarios, and the weight of the nominal one beside theirs.
    ct_hu, density
        Cubes on `ct_grid`: Hounsfield units, and stopping power relative to water as the dose
        engine saw it.
    min_weights, max_weights
        Bounds on each spot's weight.
    options
        Defaults for the keywords of `optimize`, as ``pln.propOpt.senr`` gives them.
    quantity
        What the objectives are on: "dose", which is physical dose times `rbe`; or "RBExDose",
        "effect" or "BED" of the linear-quadratic model.
    parts
        Further matrices like `matrix`, or functions that load them: "alpha_dose" and
        "sqrt_beta_dose" for a variable RBE, and "let_dose" in Gy keV/um.
    alpha_x, beta_x
        The photon alpha in 1/Gy and beta in 1/Gy^2: one number, or one for each voxel of `grid`.
    phases, optimized_phases
        The CT phases after the first, which is the case itself; and the phases that objectives
        see, counted from 0.
    correction
        Physical dose per fraction, flat on `grid`, that planning adds to the matrix's dose under
        every error. It belongs to one plan, and `refine` sets it. Private.
    prior
        The dose of earlier courses, which goals on the sum count. The setting `prior_dose` sets
        it for one plan or verdict. Private.
    phase_number
        For a case that `in_phase` made, which phase it is. Private.
    source
        What `load` keeps for writing plans. Private.
    derived
        What was worked out from `matrix`, and is kept for the next plan. Private.
    """

    matrix: sparse.csc_array = field(repr=False)
    grid: Grid
    structures: Sequence[Structure]
    beams: Sequence[Beam]
    _: KW_ONLY
    ct_grid: Grid = None  # type: ignore[assignment]
    fractions: float = 1
    rbe: float = 1.0
    scenarios: Sequence[Scenario] = ()
    nominal_weight: float = 1.0
    ct_hu: Floats | None = field(default=None, repr=False)
    density: Floats | None = field(default=None, repr=False)
    min_weights: Floats | None = field(default=None, repr=False)
    max_weights: Floats | None = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict)
    quantity: str = "dose"
    parts: Mapping[str, Stored] = field(default_factory=dict, repr=False)
    alpha_x: Floats | None = field(default=None, repr=False)
    beta_x: Floats | None = field(default=None, repr=False)
    phases: Sequence[Phase] = ()
    optimized_phases: Sequence[int] = (0,)
    correction: Floats | None = field(default=None, repr=False)
    prior: PriorDose | None = field(default=None, repr=False)
    phase_number: int = field(default=0, repr=False)
    source: "Source | None" = field(default=None, repr=False)
    derived: Derived = field(default=None, repr=False)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "ct_grid", self.ct_grid or self.grid)
        object.__setattr__(self, "matrix", checked_matrix(self.matrix, "The dose matrix"))
        if self.derived is None or self.derived.matrix is not self.matrix:
            object.__setattr__(self, "derived", Derived(self.matrix))
        for name in ("structures", "beams", "scenarios", "phases", "optimized_phases"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("fractions", "rbe"):
            if not 0 < getattr(self, name) < np.inf:
                raise SenrError(f"The case has {name} = {getattr(self, name)}. Make it positive.")
        self._check_sizes()
        self._check_biology()
        self._check_phases()

    def _check_sizes(self) -> None:
        if self.matrix.shape[0] != self.grid.size:
            raise SenrError(
                f"The dose matrix has {self.matrix.shape[0]} rows, but its grid has "
                f"{self.grid.size} voxels. Give the grid on which the dose was calculated.",
                "mismatch",
            )
        spots = np.sort(np.concatenate([beam.spots for beam in self.beams] or [np.zeros(0, int)]))
        if self.beams and not np.array_equal(spots, np.arange(self.n_spots)):
            raise SenrError(
                f"The beams list {spots.size} spots for a matrix of {self.n_spots} columns. "
                "Put each column, counted from 0, in exactly one beam.",
                "mismatch",
            )
        for structure in self.structures:
            voxels = structure.voxels
            if voxels.size and not 0 <= voxels.min() <= voxels.max() < self.ct_grid.size:
                raise SenrError(
                    f"Structure {structure.name!r} has voxels outside the CT's "
                    f"{self.ct_grid.size}. Use the structures that were drawn on this CT.",
                    "mismatch",
                )
        for name in ("ct_hu", "density"):
            cube = getattr(self, name)
            if cube is not None and np.shape(cube) != self.ct_grid.shape:
                raise SenrError(
                    f"{name} has shape {np.shape(cube)}. Give a cube of {self.ct_grid.shape}.",
                    "mismatch",
                )

    def _check_biology(self) -> None:
        if self.quantity not in OPTIMIZED:
            raise SenrError(
                f"The case has quantity = {self.quantity!r}. Give one of {', '.join(OPTIMIZED)}."
            )
        owners: list[Case | Scenario | Phase] = [self, *self.scenarios, *self.phases]
        for parts in (owner.parts for owner in owners):
            if set(parts) - set(FURTHER_PARTS) or (ALPHA in parts) != (SQRT_BETA in parts):
                raise SenrError(
                    f"The parts {list(parts)} are unknown or incomplete. Give {LET!r}, or both "
                    f"{ALPHA!r} and {SQRT_BETA!r}, or all three."
                )
        if self.alpha_x is None and self.beta_x is None and self.quantity == "dose":
            return
        for name in ("alpha_x", "beta_x"):
            given = getattr(self, name)
            values = np.ravel(np.nan if given is None else given).astype(float, copy=False)
            if (
                values.size not in (1, self.grid.size)
                or not 0 <= values.min() <= values.max() < np.inf
            ):
                raise SenrError(
                    f"The case's {name} is missing, negative or of a wrong size. Give the photon "
                    f"alpha_x and beta_x as one number, or one for each of {self.grid.size} voxels."
                )
            object.__setattr__(self, name, np.broadcast_to(values, self.grid.size))

    def _check_phases(self) -> None:
        chosen, known = self.optimized_phases, range(self.n_phases)
        named = [*chosen, *(scenario.phase for scenario in self.scenarios)]
        if not chosen or len(set(chosen)) < len(chosen) or any(k not in known for k in named):
            raise SenrError(
                f"optimized_phases is {list(chosen)}, and the scenarios name the phases "
                f"{sorted(set(named[len(chosen) :]))}, but the case has {self.n_phases}. Count "
                "phases from 0, and optimise at least one and each only once.",
                "mismatch",
            )
        object.__setattr__(self, "optimized_phases", tuple(sorted(map(int, chosen))))
        for number, phase in enumerate(self.phases, start=2):
            if (ALPHA in phase.parts) != (ALPHA in self.parts):
                raise SenrError(
                    f"Only one of the phases 1 and {number} has the part {ALPHA!r}. Calculate all "
                    "phases with the same pln.bioModel, or give each the same parts.",
                    "noPart",
                )
            depths = self.beams if phase.depths_mm is None else phase.depths_mm
            if len(phase.voxels) != len(self.structures) or len(depths) != len(self.beams):
                raise SenrError(
                    f"A phase has {len(phase.voxels)} contours and {len(depths)} beams, the case "
                    f"{len(self.structures)} and {len(self.beams)}. Give each in every phase.",
                    "mismatch",
                )

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that it was read from or names, which no output may replace. Private."""
        sheets = sheet_files(self.options.get("goals"))
        priors = *prior_files(self.options.get("prior_dose")), *prior_files(self.prior)
        return (*(self.source.paths if self.source else ()), *sheets, *priors)

    @property
    def n_phases(self) -> int:
        """The number of CT phases, the case's own among them."""
        return 1 + len(self.phases)

    @property
    def is_plain(self) -> bool:
        """Whether planning sees one phase, and nothing but physical dose times `rbe`."""
        on_let = any(f.quantity for structure in self.structures for f in structure.objectives)
        return self.quantity == "dose" and not self.phases and not on_let

    def in_phase(self, number: int) -> "Case":
        """One phase, counted from 0, as a case of its own, with that phase's scenarios."""
        if number not in range(self.n_phases):
            raise SenrError(f"There is no phase {number}. Count the {self.n_phases} from 0.")
        if not self.phases:
            return self
        if number not in self._alone:
            self._alone[number] = self._case_of(number)
        return self._alone[number]

    @property
    def optimized(self) -> "dict[int, Case]":
        """Each phase that is optimised, by its number, as a case of its own. Private."""
        return {number: self.in_phase(number) for number in self.optimized_phases}

    @cached_property
    def all_phases(self) -> tuple[Phase, ...]:
        """Every phase in one form, the case's own first, with no matrix loaded. Private."""
        tissues: dict[str, Any] = {"alpha_x": self.alpha_x, "beta_x": self.beta_x}
        first = Phase(
            self.matrix,
            [structure.voxels for structure in self.structures],
            parts=self.parts,
            nominal_weight=self.nominal_weight,
            ct_hu=self.ct_hu,
            density=self.density,
            depths_mm=[beam.depth_mm for beam in self.beams],
        )
        return tuple(
            replace(phase, **{k: v for k, v in tissues.items() if getattr(phase, k) is None})
            for phase in (first, *self.phases)
        )

    def phase_name(self, number: int) -> str:
        """Such as "phase 2", for messages; empty if there is only one. Private."""
        return f"phase {number + 1}" if self.phases else ""

    @cached_property
    def _alone(self) -> "dict[int, Case]":
        return {}

    def _case_of(self, number: int) -> "Case":
        phase, name = self.all_phases[number], f"The dose matrix of phase {number + 1}"
        derived = self.derived
        if phase.matrix is not self.matrix:
            derived = self.derived.get(
                f"phase {number}", phase.matrix, lambda: Derived(self._loaded(phase.matrix, name))
            )
        contours = zip(self.structures, phase.voxels, strict=True)
        depths = zip(self.beams, phase.depths_mm or [None] * len(self.beams), strict=True)
        return replace(
            self,
            matrix=derived.matrix,
            derived=derived,
            structures=[replace(structure, voxels=voxels) for structure, voxels in contours],
            beams=[replace(beam, depth_mm=depth_mm) for beam, depth_mm in depths],
            scenarios=[replace(s, phase=0) for s in self.scenarios if s.phase == number],
            parts=phase.parts,
            nominal_weight=phase.nominal_weight,
            ct_hu=phase.ct_hu,
            density=phase.density,
            alpha_x=phase.alpha_x,
            beta_x=phase.beta_x,
            correction=None if number else self.correction,
            phase_number=number,
            phases=(),
            optimized_phases=(0,),
        )

    def quantity_of(self, name: str | None = None, above_gy: float = 0.0) -> Quantity:
        """A quantity by name, by default the one that is optimised. See `Quantity`."""
        name = name or self.quantity
        if name == "dose":
            return Quantity(name, (DOSE,), self.fractions, self.rbe)
        if name in LET_QUANTITIES:
            self._stored(self.parts, LET, "The case")
            parts = (DOSE, LET) if name == "LETd" else (LET,)
            return Quantity(name, parts, self.fractions, above_gy=above_gy)
        if name not in BIOLOGICAL or self.alpha_x is None:
            raise SenrError(
                f"The case has no quantity {name!r}. For {', '.join(BIOLOGICAL)}, calculate dij "
                "with a biological model, or give the case alpha_x and beta_x.",
                "noPart",
            )
        parts, rbe = ((ALPHA, SQRT_BETA), 1.0) if ALPHA in self.parts else ((DOSE,), self.rbe)
        return Quantity(name, parts, self.fractions, rbe, self.alpha_x, self.beta_x)

    @property
    def weighted_dose(self) -> Quantity:
        """The dose of prescriptions, goals and reports, with the RBE that is planned with."""
        variable = self.quantity != "dose" and ALPHA in self.parts
        return self.quantity_of("RBExDose" if variable else "dose")

    def part(self, name: str) -> sparse.csc_array:
        """The nominal matrix of "dose" or of one of `parts`. It is loaded once."""
        if name == DOSE:
            return self.matrix
        stored = self._stored(self.parts, name, "The case")
        words = f"The {_PART_WORDS[name]} matrix"
        return self.derived.get(name, stored, lambda: self._loaded(stored, words))

    def _stored(self, parts: Mapping[str, Stored], name: str, owner: str) -> Stored:
        if name in parts:
            return parts[name]
        setting = _LET_SETTING if name == LET else "the same pln.bioModel"
        cure = f"Calculate dij again with {setting}, or give it the part {name!r}."
        if name == LET and self.source and (machine := self.source.machine_without_let):
            cure = f"The machine {machine!r} has no LET data. Use one with the field data.LET."
        raise SenrError(f"{owner} has no {_PART_WORDS.get(name, name)} matrix. {cure}", "noPart")

    @property
    def n_spots(self) -> int:
        """The number of spots, which is the length of a plan's weights."""
        return int(self.matrix.shape[1])

    def scenario_for(self, error: Error, phase: int = 0) -> Scenario | None:
        """The scenario for one error, if the case has one. Private."""
        if error.scenario is not None:
            return self.scenarios[error.scenario]
        return next(
            (s for s in self.scenarios if s.phase == phase and s.error.is_like(error)), None
        )

    @property
    def scenario_errors(self) -> ErrorSet:
        """An error for each scenario. One that its sizes do not single out is numbered. Private."""
        found = []
        for place, scenario in enumerate(self.scenarios):
            error = scenario.error
            if error == Error() or self.scenario_for(error, scenario.phase) is not scenario:
                error = error._replace(scenario=place)
            found.append(error)
        return ErrorSet.of(found)

    def label_of(self, error: Error) -> str:
        """The name of its scenario, if it has one, or else its sizes. Private."""
        return "nominal" if error == Error() else (self.scenario_for(error) or error).label

    def has_scenarios_for(self, errors: ErrorSet) -> bool:
        """Whether each phase that is optimised has a scenario for each of them. Private."""
        return all(self.scenario_for(error, k) for k in self.optimized_phases for error in errors)

    @property
    def usual_sizes(self) -> tuple[float, float]:
        """In mm and %: those of the scenarios, if they are a whole set, and else 3. Private."""
        errors = ErrorSet.of(scenario.error for scenario in self.scenarios)
        sizes = errors.largest_shift_mm, errors.largest_range_percent
        if not any(self.has_scenarios_for(f(*sizes)) for f in (combined_errors, paper_errors)):
            return USUAL_SIZE, USUAL_SIZE
        return round(sizes[0], 6) or USUAL_SIZE, round(sizes[1], 6) or USUAL_SIZE

    def scenario_matrix(self, scenario: Scenario, part: str = DOSE) -> sparse.csc_array:
        """Load and check the dose matrix of one of `scenarios`, or another of its parts."""
        parts, label = {**scenario.parts, DOSE: scenario.matrix}, scenario.label
        stored = self._stored(parts, part, f"Scenario '{label}'")
        return self._loaded(stored, f"The {_PART_WORDS[part]} matrix of scenario '{label}'")

    def _loaded(self, stored: Stored, name: str) -> sparse.csc_array:
        matrix = checked_matrix(stored() if callable(stored) else stored, name)
        if matrix.shape != self.matrix.shape:
            raise SenrError(
                f"{name} has shape {matrix.shape}, the nominal one {self.matrix.shape}. "
                "Calculate all scenarios with one dose grid and one stf.",
                "mismatch",
            )
        return matrix

    def with_objectives(self, name: str, objectives: Sequence[DoseFunction]) -> "Case":
        """A copy in which one structure has other objectives. The matrices are shared."""
        names = [structure.name for structure in self.structures]
        if names.count(name) != 1:
            raise SenrError(
                f"The case has {names.count(name)} structures named {name!r}. "
                f"Choose a name that stands once in {names}."
            )
        structures = [
            replace(structure, objectives=objectives) if structure.name == name else structure
            for structure in self.structures
        ]
        return replace(self, structures=structures)


@dataclass(frozen=True, eq=False)
class Source:
    """The files that a case was read from. `matrad/` extends it with what it writes back.

    `scatters` says that the dose engine was not a plain pencil beam.
    `machine_without_let` is the name of the machine, if it is known to have no LET data.
    """

    paths: tuple[Path, ...]
    scatters: bool
    machine_without_let: str
