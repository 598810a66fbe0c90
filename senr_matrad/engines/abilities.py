"""What each engine can calculate, and the one check of it."""

from collections.abc import Collection
from dataclasses import dataclass

from ..errors import SenrError
from ..model.error_sets import NEGLIGIBLE, NOMINAL, ErrorSet
from ..model.patient import Patient
from ..model.quantity import ALPHA, DOSE, LET, SQRT_BETA


@dataclass(frozen=True)
class Abilities:
    """What one engine can calculate.

    Attributes
    ----------
    ions
        None for any that has a machine file.
    parts
        The linear parts of the dose that it gives.
    phases, range_mm
        Whether it follows several CT phases, and range errors in mm.
    noise
        Whether it is a simulation, whose effort can be chosen.
    single_beams
        Whether it takes errors of one beam. Otherwise it is given one beam's weights at a time.
    """

    engine: str
    ions: tuple[str, ...] | None = None
    parts: tuple[str, ...] = (DOSE, ALPHA, SQRT_BETA, LET)
    phases: bool = True
    range_mm: bool = True
    noise: bool = False
    single_beams: bool = False

    def require(
        self, patient: Patient, parts: Collection[str] = (DOSE,), errors: ErrorSet = NOMINAL
    ) -> None:
        """Refuse what the engine would leave out."""
        if self.ions is not None and patient.ion not in self.ions:
            raise self._refusal(patient.ion)
        if patient.rbe_model and ALPHA not in self.parts:
            raise self._refusal(f"variable RBE, as {patient.rbe_model!r} has")
        if lacking := set(parts) - set(self.parts):
            raise self._refusal("LET" if lacking == {LET} else "variable RBE")
        if len(patient.phases) > 1 and not self.phases:
            raise self._refusal("CT phases")
        if any(abs(error.range_mm) > NEGLIGIBLE for error in errors) and not self.range_mm:
            raise self._refusal(
                "range errors in mm",
                "Ask for errors in percent, set pln.multScen's rangeAbsSD below 0.001, or use",
            )

    def _refusal(self, what: str, cure: str = "Use") -> SenrError:
        return SenrError(
            f"The engine {self.engine} calculates no {what}. {cure} the engine builtin, matlab "
            "or octave.",
            "unsupported",
        )


ABILITIES = {
    each.engine: each
    for each in (
        Abilities("builtin", single_beams=True),
        Abilities("matlab"),
        Abilities("octave"),
        Abilities("fine-sampling"),
        Abilities("pyradplan", ("protons",), (DOSE,), phases=False, range_mm=False),
        Abilities("mcsquare", ("protons",), (DOSE,), phases=False, range_mm=False, noise=True),
    )
}
