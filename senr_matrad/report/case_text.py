"""An evaluation as plain text, in the order of its page."""

from ..evaluation.scores import Scores
from . import as_saved, beam_doses, goals, robustness, tables, verdict
from .text import Table, plain


def as_text(result: Scores, full: bool = True) -> str:
    """The verdict and what it rests on; with `full`, the beams and every structure too."""
    lines = [line for finding in verdict.findings(result) for line in finding.lines]
    results = goals.results_of(result)
    goal_table = goals.table_of(goals.rows_of(results))
    title = f"Goals\n{tables.AS_SAVED}"
    checks = [
        _block(title, goal_table, *goals.notes_on(results)),
        _block("The clinical test", as_saved.clinical_table(result)),
    ]
    extremes = as_saved.extremes_table(result)
    blocks = [
        "\n".join(map(plain, [*lines, *verdict.remarks(result)])),
        *(checks if result.has_sheet else checks[::-1]),
        _block("Hot and cold spots", extremes, as_saved.extremes_in_words(result)),
    ]
    if full:
        blocks.append(_block("Doses", as_saved.dose_table(result)))
        blocks.append(
            _block("Beams", as_saved.beam_table(result), *as_saved.beams_in_words(result))
        )
        shares, overshoot = beam_doses.share_table(result), beam_doses.overshoot_table(result)
        blocks.append(_block("Each beam's share", shares, beam_doses.shares_in_words(result)))
        blocks.append(_block("Where each beam stops", overshoot, beam_doses.OVERSHOOT_IN_WORDS))
    key = "D95 % is the lowest under each kind of error, as a mean over the targets."
    words = [key, tables.normalisation(result), *robustness.in_words(result)]
    blocks.append(_block("The figures of Gu et al.", tables.headline(result), *words))
    blocks.append(_block("By CT phase", tables.phase_table(result)))
    if full:
        for place, target in enumerate(result.targets):
            title = f"{plain(target.name)}, {target.prescription_gy:g} {result.unit}"
            blocks.append(_block(title, tables.target_table(result, place)))
        blocks += [
            _block(f"Other structures, {result.unit}", tables.organ_table(result)),
            _block("LET", tables.let_table(result), tables.let_in_words(result)),
            _block("Random errors", tables.coverage_table(result), tables.sampling(result)),
        ]
    if tables.has_estimates(result):
        blocks.append(tables.ESTIMATE_NOTE)
    return "\n\n".join(filter(None, blocks))


def _block(title: str, table: Table | None, *notes: str) -> str:
    return "\n".join([title, str(table), *map(plain, notes)]) if table and table.rows else ""
