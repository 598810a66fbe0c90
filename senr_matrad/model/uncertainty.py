"""The errors that one call plans for or judges by. They are resolved once, from its settings."""

from dataclasses import dataclass

from .error_sets import USUAL_SIZE, ErrorSet, combined_errors, paper_errors
from .settings import Settings

COMBINED, AXES, LISTED = "combined", "axes", "listed"
_LEAST_CLINICAL_SIZE = 1.0  # in mm and in %; even radiosurgery is tested with this much


@dataclass(frozen=True)
class Uncertainty:
    """A named set of errors with its sizes. For listed errors, the sizes are the largest.

    Attributes
    ----------
    setup_mm, range_percent
        Probability goals take each as two standard deviations of a treatment's error.
    random_setup_mm
        The standard deviation of each fraction's own shift, for probability goals.
    """

    name: str
    setup_mm: float
    range_percent: float
    errors: ErrorSet
    random_setup_mm: float = 0.0

    @classmethod
    def of(
        cls,
        settings: Settings,
        usual_set: str = COMBINED,
        usual_sizes: tuple[float, float] = (USUAL_SIZE, USUAL_SIZE),
    ) -> "Uncertainty":
        """What the settings list or name. What they leave open is the usual."""
        random_mm = settings.random_setup_mm or 0.0
        if settings.errors is not None:
            errors = ErrorSet.from_rows(settings.errors)
            return cls(
                LISTED, errors.largest_shift_mm, errors.largest_range_percent, errors, random_mm
            )
        name = settings.error_set or usual_set
        setup_mm = usual_sizes[0] if settings.setup_mm is None else settings.setup_mm
        percent = usual_sizes[1] if settings.range_percent is None else settings.range_percent
        errors_of = combined_errors if name == COMBINED else paper_errors
        return cls(name, setup_mm, percent, errors_of(setup_mm, percent), random_mm)

    @property
    def sizes(self) -> tuple[float, float]:
        return self.setup_mm, self.range_percent

    @property
    def is_clinical(self) -> bool:
        """Whether these are the errors of the clinical test: the whole set, at real sizes."""
        return self.name == COMBINED and min(self.sizes) >= _LEAST_CLINICAL_SIZE

    @property
    def in_words(self) -> str:
        """Such as "the 28 combined errors of 3 mm and 3%"."""
        if len(self.errors) == 1:
            return f"the one error {self.errors.errors[0].label}"
        kinds = {COMBINED: "combined errors of", AXES: "single errors of"}
        return (
            f"the {len(self.errors)} {kinds.get(self.name, 'listed errors of up to')} "
            f"{self.setup_mm:g} mm and {self.range_percent:g}%"
        )
