"""What a dose takes for granted about the patient."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Premise:
    """One thing that a verdict rests on. A plan cannot pass until all of them are `settled`.

    Attributes
    ----------
    kind
        "hu_table", "metal", "undrawn_matter", "override", "rbe", "input", "prescription", "field",
        "prior_dose" or "uncalculated".
    text
        What is assumed and how much it matters; and how to settle it, if that is needed.
    """

    kind: str
    settled: bool
    text: str
