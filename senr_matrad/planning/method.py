"""What a planning method is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..model.case import Case
from ..model.error_sets import ErrorSet
from ..model.settings import Settings

if TYPE_CHECKING:
    from .problem.formulate import Problem
    from .problem.regions import Scope


@dataclass(frozen=True)
class Method:
    """A way to plan.

    Attributes
    ----------
    label
        The name of its plans in reports.
    pose
        Makes the problem that the solver minimises, for settings with their defaults filled in.
    settings
        Those that only some methods use, with its defaults for them.
    needs
        What a case must have: some of "stf", "ct", "scenarios" and "pencil beam".
    worst_case
        Whether objectives see each voxel's worst dose under the errors.
    warps
        Whether those doses are estimated from the nominal one.
    """

    name: str
    label: str
    pose: "Callable[[Case, Settings, ErrorSet, Scope], Problem]"
    settings: Mapping[str, Any] = field(default_factory=dict)
    needs: tuple[str, ...] = ()
    worst_case: bool = False
    warps: bool = False
