"""Error scenarios: those inside a dij, and those in the files of an export."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import SenrError, doubt, warn
from ...matfile.read import MatFile
from ...matfile.values import cells, fields, is_cell, is_empty, number, numbers, text
from ...model.case import Scenario
from ...model.error_sets import NOMINAL, Error, ErrorSet
from ...runtime.arrays import Floats
from .dij import MatrixReader, parts_in
from .pln import scenario_model_of
from .workspace import require_known_version

_DOSE = "physicalDose"
_FINGERPRINTS = {
    "patient": "patient",
    "grid": "dose grid or dose setting",
    "machine": "machine",
    "stf": "stf",
}


class Table(NamedTuple):
    """Scenarios in matRad's order, the nominal one first."""

    errors: ErrorSet
    weights: Floats
    places: list[int]  # in the flattened cells of dij.physicalDose
    rows: int  # of that cell array, one a CT phase; so its first `rows` places have no error
    is_known: bool = True

    def phase(self, k: int) -> int:
        return self.places[k] % self.rows

    def is_nominal(self, k: int) -> bool:
        return self.places[k] < self.rows

    def scenario(self, k: int, matrix: Any, parts: Mapping[str, Any]) -> Scenario:
        name = "" if self.is_known else f"scenario {k + 1}"
        error, weight = self.errors.errors[k], self.weights[k]
        return Scenario(matrix, *error[:3], weight, name, parts=parts, phase=self.phase(k))


def row_of(error: Error) -> Floats:
    """As files hold it: x, y and z in mm, and the range in % and in mm."""
    return np.array(error.sizes)


def model_errors(pln: Mapping[str, Any], phases: int = 1) -> tuple[ErrorSet, Floats, Floats] | None:
    """The errors, probabilities and (CT, shift, range) places that pln.multScen stands for."""
    name, model = scenario_model_of(pln)
    if all(key in model for key in ("scenForProb", "scenProb", "linearMask")):
        weights = numbers(model["scenProb"], "pln.multScen.scenProb")
        rows = numbers(model["scenForProb"], "pln.multScen.scenForProb", 6 * weights.size)
        places = numbers(model["linearMask"], "pln.multScen.linearMask", 3 * weights.size)
        errors = rows.reshape(6, -1).T[:, [1, 2, 3, 5, 4]] * [1, 1, 1, 100, 1]
        return ErrorSet.from_rows(errors), weights, places.reshape(3, -1).T - 1

    def setting(key: str, default: Any) -> Floats:
        return numbers(model.get(key, default), f"pln.multScen.{key}", np.size(default))

    combined = text(model.get("combinations", "none")) != "none" or not setting("combineRange", 1)
    if name not in ("", "nomScen") and (name != "wcScen" or combined):
        return None
    spread = [
        *setting("shiftSD", [2.25] * 3),
        *setting("rangeRelSD", 3.5),
        *setting("rangeAbsSD", 1),
    ]
    sigma = number(model.get("wcSigma", model.get("wcFactor")), "pln.multScen.wcSigma", 1)
    axes = np.vstack([np.eye(5)[:3], [0, 0, 0, 1, 1]])
    sigmas = sigma * np.vstack([np.zeros(5), np.kron(axes, [[-1], [1]])])
    density = np.exp(-0.5 * (sigmas**2).sum(axis=1)) / ((2 * np.pi) ** 2.5 * np.prod(spread) / 100)
    mask = [(0, shift, 0) for shift in range(7)] + [(0, 0, 1), (0, 0, 2)]
    count = len(mask) if name == "wcScen" else 1
    shares = np.array([np.arange(1, phases + 1), np.full(phases, 1 / phases)])
    if np.shape(model.get("ctScenProb", []))[1:] == (2,):
        shares = numbers(model["ctScenProb"], "pln.multScen.ctScenProb").reshape(2, -1)
    places = np.array([(phase - 1, *place[1:]) for phase in shares[0] for place in mask[:count]])
    errors = np.tile((sigmas * spread)[:count], (shares.shape[1], 1))
    return ErrorSet.from_rows(errors), np.kron(shares[1], density[:count]), places


def table_of(dij: Mapping[str, Any], pln: Mapping[str, Any]) -> Table:
    """Which cell of dij.physicalDose holds which error."""
    stored = dij["physicalDose"]
    filled = [place for place, matrix in enumerate(cells(stored)) if not is_empty(matrix)]
    shape = (*stored.shape, 1)[:3] if is_cell(stored) else (1, 1, 1)
    rows = shape[0]
    model = model_errors(pln, rows)
    errors, weights, places = model or (NOMINAL, np.ones(1), np.zeros((1, 3)))
    has_errors, label = places[:, 1:].any(), errors.errors[0].label if errors else ""
    unknown = ErrorSet((Error(),) * len(filled))
    if len(cells(stored)) == rows:
        if has_errors or not model:
            warn("pln.multScen has error scenarios, but dij holds only the nominal one.")
        elif any(error != Error() for error in errors):
            doubt(
                f"As in matRad, the one scenario counts as nominal, but it is '{label}'. "
                "Set pln.multScen = 'nomScen', and calculate dij again."
            )
        weights = weights[~places[:, 1:].any(axis=1)][: len(filled)]
        if weights.size < len(filled):
            weights = np.full(len(filled), 1 / len(filled))
        return Table(unknown, weights, filled, rows, bool(model))
    if not has_errors and len(filled) >= number(dij.get("numOfScenarios"), "numOfScenarios", 1):
        count, is_known = len(filled), max(filled) < rows
        if not is_known:
            warn("pln.multScen does not say which errors dij holds, so they are only numbered.")
        return Table(unknown, np.full(count, 1 / count), filled, rows, is_known)
    cure = "Calculate dij again, with the pln.multScen that is saved beside it."
    if not has_errors:
        raise SenrError(f"A scenario is missing from dij.physicalDose. {cure}", "noScenarios")
    inside = ((places >= 0) & (places < shape)).all(axis=1)
    wanted = np.where(inside, places @ np.cumprod([1, *shape[:2]]), -1).astype(int).tolist()
    for count, (place, error) in enumerate(zip(wanted, errors, strict=True), start=1):
        if place not in filled:
            raise SenrError(
                f"Scenario {count}, '{error.label}', is missing from dij. {cure}", "noScenarios"
            )
    if sorted(wanted) != filled or wanted[0] != 0:
        raise SenrError(f"dij holds other scenarios than pln.multScen. {cure}", "mismatch")
    if errors[:1] != NOMINAL:
        doubt(
            f"As in matRad, the first scenario counts as nominal, but it is '{label}'. "
            "For random scenarios, set includeNominalScenario and then nSamples, since matRad "
            "draws again only then, and calculate dij again."
        )
    if rows > 1 and _is_scrambled(cells(stored)):
        doubt(
            "dij has CT phases together with errors, which matRad 3.2.2 mixes up: its second "
            "phase holds the dose of the first. As in matRad, the matrices are taken as they are "
            "labelled. For the right ones, calculate them with senr_exportCase or `senr-matrad "
            "dose`."
        )
        weights = weights[np.argsort(np.argsort(wanted))]  # matRad mixes these up alike
    return Table(errors, weights, wanted, rows)


def _is_scrambled(stored: list[Any]) -> bool:
    first, second = stored[:2]
    names = ("indptr", "indices", "data")
    if not all(hasattr(matrix, name) for matrix in (first, second) for name in names):
        return True  # they were not sent, or are in blocks, so a mix-up cannot be ruled out
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


class Export:
    """The folder that senr_exportCase writes, as its case.mat describes it."""

    def __init__(self, record: Any, path: Path) -> None:
        self.record = fields(record)
        require_known_version(self.record, path)
        names = [text(name) or "" for name in cells(self.record.get("files"))]
        if not names or any(Path(name).name != name for name in names):
            raise SenrError(f"{path} lists no valid files. Export the case again.", "badFile")
        self.paths = [path.with_name(name) for name in names]
        self.weights = numbers(self.record.get("weights"), "senrExport.weights", len(names))
        errors = numbers(self.record.get("errors"), "senrExport.errors", 5 * len(names))
        self.errors = ErrorSet.from_rows(errors.reshape(5, -1).T)

    @property
    def engine(self) -> str | None:
        """The one that calculated it, unless that was matRad."""
        return text(self.record.get("engine"))

    def error(self, k: int) -> Error:
        return self.errors.errors[k]

    @classmethod
    def at(cls, folder: Path) -> "Export":
        return cls(cls.record_at(folder), folder / "case.mat")

    @staticmethod
    def record_at(folder: Path) -> Any:
        """Unchecked, so that a damaged export can be made again."""
        file = MatFile(folder / "case.mat")
        if "senrExport" not in file.names:
            raise SenrError(f"{file.path} is not from an export. Choose another folder.")
        return file.read("senrExport")

    def require_same(self, fingerprint: Any, subject: str, cure: str) -> None:
        """Refuse what has another fingerprint, naming what differs."""
        ours, theirs = fields(self.record.get("fingerprint")), fields(fingerprint)
        for key, words in _FINGERPRINTS.items():
            if text(ours.get(key)) != text(theirs.get(key)):
                raise SenrError(f"{subject} from another {words}. {cure}", "mismatch")

    def opened(self, k: int) -> tuple[MatFile, Mapping[str, Any]]:
        """File `k` and its senrScenario, unless it is missing or does not belong here."""
        path, cure = self.paths[k], "Run the dose calculation again; it replaces only that file."
        label = f"Scenario '{self.error(k).label}'" if k else "The nominal dij"
        if not path.exists():
            raise SenrError(f"{label} is missing: there is no {path}. {cure}", "noScenarios")
        file = MatFile(path)
        if not {"senrScenario", "dij"} <= set(file.names):
            raise SenrError(
                f"{path} is not a finished file of an export. Remove it. {cure}", "badFile"
            )
        record = fields(file.read("senrScenario"))
        require_known_version(record, path)
        self.require_same(record.get("fingerprint"), f"{label} in {path} is", cure)
        tissues = [text(each.get("tissues")) for each in (record, self.record)]
        if all(tissues) and tissues[0] != tissues[1]:
            raise SenrError(f"{label} in {path} is for other tissues. {cure}", "mismatch")
        row = numbers(record.get("error"), f"The error in {path}", 5)
        if not np.allclose(row, row_of(self.error(k))):
            (held,) = ErrorSet.from_rows([row])
            raise SenrError(f"{path} holds another scenario, '{held.label}'. {cure}", "mismatch")
        return file, record

    def phase_weights(self, count: int) -> Floats:
        """A scenario's weight is that of its file times that of its CT phase."""
        given = self.record.get("phaseWeights", np.full(count, 1 / count))
        return numbers(given, "senrExport.phaseWeights", count)

    def scenarios(self, reader: MatrixReader, phases: int) -> list[Scenario]:
        """The error scenarios. Each file is checked now, and read when a matrix is needed."""
        held = {k: self.opened(k)[0].outline("dij").fields for k in range(1, len(self.paths))}
        found = []
        for phase, share in enumerate(self.phase_weights(phases)):
            for k, names in held.items():
                load = {n: partial(self._matrix, k, n, phase, reader) for n in (*names, _DOSE)}
                own = load[_DOSE], *self.error(k)[:3], share * self.weights[k]
                found.append(Scenario(*own, parts=parts_in(load), phase=phase))
        return found

    def _matrix(self, k: int, field: str, phase: int, reader: MatrixReader) -> sparse.csc_array:
        file = self.opened(k)[0]
        stored = cells(fields(file.read("dij")).get(field))[phase:]
        name = f"{'The dose matrix' if field == _DOSE else field} in {file.path}"
        return reader._replace(home=file).matrix(next(iter(stored), None), name)


def dose_times(folder: Path) -> dict[str, dict[str, float]]:
    """What the engine took for an export's nominal matrix, and for all its other ones."""
    export = Export.at(folder)
    nominal, *others = (export.opened(k)[1] for k in range(len(export.paths)))
    clocks = {"seconds": "seconds", "cpu_seconds": "cpuSeconds"}
    return {
        stage: {
            ours: sum(number(r.get(key), key, 0.0) for r in records) for ours, key in clocks.items()
        }
        for stage, records in (("Nominal dose", [nominal]), ("Error doses", others))
    }
