"""Find matRad's variables in the files that a user names."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import SenrError, warn
from ...matfile.read import MatFile
from ...matfile.values import fields, number
from .pln import radiation_mode
from .pyradplan_files import as_matrads

ROLES = ("ct", "cst", "pln", "stf", "dij")
FORMAT_VERSION = 1
_SIGNS = {"ct": "cubeDim", "pln": "numOfFractions", "stf": "gantryAngle", "dij": "beamNum"}


@dataclass
class Workspace:
    """`variables` holds matRad's under matRad's names; `homes` says which file each came from.

    `spares` lists, for each that is missing, the variables of other names that look like it.
    """

    paths: tuple[Path, ...]
    files: list[MatFile]
    variables: dict[str, Any] = field(default_factory=dict)
    homes: dict[str, MatFile] = field(default_factory=dict)
    spares: dict[str, list[tuple[str, MatFile]]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return " with ".join(map(str, self.paths))

    def require(self, *roles: str) -> None:
        """Where one is missing, take the only variable of its shape, or refuse."""
        for role in roles:
            if len(spares := self.spares.pop(role, [])) > 1:
                raise SenrError(_choice(role, spares))
            for name, file in spares:
                self._take(role, name, file)
        missing = [role for role in roles if role not in self.variables]
        if not missing:
            return
        held = ", ".join(name for file in self.files for name in file.names)
        cure = "Save ct, cst, pln, stf and dij together"
        if missing == ["dij"]:
            cure = (
                "Calculate it with `senr-matrad dose` or matRad_calcDoseInfluence. MATLAB skips a "
                "variable over 2 GB unless it is saved with -v7.3"
            )
        raise SenrError(
            f"{self.title} has no {' and no '.join(missing)}; it holds {held[:200] or 'nothing'}. "
            f"{cure}. For a variable in another file or under another name, use --with or --name.",
            "no" + missing[0].capitalize(),
        )

    def adopt(self, role: str, fits: Callable[[Any], object]) -> None:
        """For a missing optional variable, take one of another name, if only that one `fits`."""
        fitting = []
        for name, file in self.spares.pop(role, []):
            try:
                value = _read(file, name, role)
                radiation_mode({role: value})
                fits(value)
                fitting.append((name, file))
            except SenrError as error:
                warn(f"There is no variable {role}, and {name} is not used in its place: {error}")
        if len(fitting) > 1:
            warn(f"The case is read with no {role}: {_choice(role, fitting)}")
        elif fitting:
            self._take(role, *fitting[0])

    def _take(self, role: str, name: str, file: MatFile) -> None:
        warn(f"There is no variable {role}, so {name} is used in its place.")
        self.homes[role], self.variables[role] = file, _read(file, name, role)


def _read(file: MatFile, name: str, role: str) -> Any:
    return as_matrads(role, file.read(name, objects=role != "dij"))


def _choice(role: str, spares: Sequence[tuple[str, MatFile]]) -> str:
    return (
        f"{' and '.join(name for name, _ in spares)} could each be the {role}. "
        f"Choose one with --name {role}={spares[0][0]}."
    )


def gather(
    paths: Sequence[Path],
    names: Mapping[str, str] | None = None,
    roles: Sequence[str] = ROLES,
    overriding: bool = False,
) -> Workspace:
    """Read `roles` from files and folders. Where several hold a variable, the last one counts.

    That is worth a warning, unless the last path is meant to be `overriding`.
    """
    names = dict(names or {})
    if unknown := sorted(set(names) - set(ROLES)):
        raise SenrError(f"There is no variable {unknown[0]!r} to rename. Use one of {ROLES}.")
    files = [file for path in paths for file in _files_at(path, "dij" in roles)]
    found = Workspace(tuple(paths), files)
    for role in (*roles, "senrExport"):
        name = names.get(role, role)
        homes = [file for file in files if name in file.names]
        if role in names and not homes:
            raise SenrError(f"{found.title} has no variable {name}. Check the spelling.")
        if len(homes) > 1 and not overriding:
            warn(f"Several files hold {name}. The one in {homes[-1].path} is used.")
        if homes:
            found.homes[role], found.variables[role] = homes[-1], _read(homes[-1], name, role)
    missing = [role for role in roles if role not in found.variables]
    taken = {*ROLES, *names.values(), "resultGUI"}
    for file in files if missing else ():
        for name in file.names:
            if name not in taken and not name.startswith("senr"):
                for role in {_role_of(file, name, "cst" in missing)}.intersection(missing):
                    found.spares.setdefault(role, []).append((name, file))
    return found


def _files_at(path: Path, with_dose: bool) -> list[MatFile]:
    if path.is_dir() and not (path / "case.mat").exists():
        paths = sorted(each for each in path.glob("*.mat") if not each.name.startswith("."))
        if not paths or (path / "nominal.mat").exists():
            raise SenrError(
                f"The folder {path} holds no case.mat. Give a saved workspace, or a folder that "
                "`senr-matrad dose` wrote.",
                "noFile",
            )
        return list(_readable(paths))
    file = MatFile(path / "case.mat" if path.is_dir() else path)
    nominal = file.path.with_name("nominal.mat")
    if with_dose and "senrExport" in file.names and "dij" not in file.names:
        if not nominal.exists():
            raise SenrError(
                f"The export in {nominal.parent} lacks nominal.mat, its dij. Run the dose "
                "calculation again; it resumes.",
                "noDij",
            )
        return [file, MatFile(nominal)]
    return [file]


def _readable(paths: Sequence[Path]) -> Iterator[MatFile]:
    for path in paths:
        try:
            yield MatFile(path)
        except SenrError as error:
            if error.code != "badFormat":
                raise
            warn(f"A file in the folder is left out. {error}")


def _role_of(file: MatFile, name: str, seek_cst: bool) -> str:
    outline = file.outline(name)
    if seek_cst and outline.cell_shape[1:] in ((5,), (6,), (7,)) and outline.cell_shape[0]:
        with suppress(SenrError):
            return "cst" * ("Priority" in fields(file.read(name, objects=False)[0, 4]))
    return next((role for role, sign in _SIGNS.items() if sign in outline.fields), "")


def require_known_version(record: Mapping[str, Any], path: Path) -> None:
    """Refuse a file of ours from a later release."""
    version = number(record.get("formatVersion"), f"The format version in {path}")
    if version > FORMAT_VERSION:
        raise SenrError(
            f"{path} has format version {version:g}, and this release reads up to "
            f"{FORMAT_VERSION}. Update senr-matrad.",
            "badFormat",
        )
