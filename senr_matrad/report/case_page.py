"""The page and the CSV file for one case."""

from pathlib import Path

from ..evaluation.scores import Scores
from . import as_saved, beam_doses, curves, goals, maps, robustness, tables, verdict
from .case_csv import CSV_HEAD, csv_rows
from .deciding_goal import deciding_table
from .outputs import require_report_writable
from .page import csv_beside, write_page
from .record import moment, record_table
from .style import drawn, looks_of
from .text import listed, write_csv
from .viewer import script_source, viewer_html


def write_report(result: Scores, path: Path) -> None:
    """Write `path`, and the CSV file beside it."""
    csv_path = csv_beside(path)
    require_report_writable(path, result.inputs)
    figures, sensitivities = _figures(result), _sensitivities(result)
    by_beam = {
        name: drawn(maps.beams_on_ct, result, plan)
        for plan, (name, views) in enumerate(zip(result.plans, result.views, strict=False))
        if views.beams
    }
    beside = [*figures.values(), *by_beam.values(), *sensitivities.values()]
    write_page(
        path,
        "case.html",
        result.inputs,
        title=result.title,
        result=result,
        deciding=deciding_table(result.plans, result.verdicts, [t.name for t in result.targets]),
        record=record_table(result.record, result.plans, result.verdicts),
        judged=moment(result.record.judged),
        tables=tables,
        goals=goals,
        as_saved=as_saved,
        beam_doses=beam_doses,
        by_beam=by_beam,
        robustness=robustness,
        verdict=verdict,
        viewer=viewer_html(result, beside) if result.cube_makers else "",
        script_source=script_source(),
        colours={look.name: look.colour for look in looks_of(result.plans)},
        figures=figures,
        sensitivities=sensitivities,
        csv_name=csv_path.name,
    )
    write_csv(csv_path, CSV_HEAD, csv_rows(result), result.inputs)


def _figures(result: Scores) -> dict[str, str]:
    figures = {"dvh": drawn(curves.nominal_dvhs, result)}
    if result.errors:
        figures["bands"] = drawn(curves.target_bands, result)
    others = enumerate(result.volumes)
    if organs := [i for i, v in others if v.prescription_gy is None and not v.is_body]:
        for kind in result.kinds:
            figures[kind] = drawn(curves.organ_bands, result, organs, kind)
    if result.views:
        figures["dose"] = drawn(maps.dose_on_ct, result)
        if result.let is not None:
            figures["let_map"] = drawn(maps.let_on_ct, result)
            figures["let_histograms"] = drawn(curves.let_histograms, result, result.let)
        if all(views.shortfall for views in result.views):
            figures["shortfall"] = drawn(maps.shortfall, result)
        if all(views.loss for views in result.views):
            figures["worst"] = drawn(maps.worst_scenario, result)
    if result.stress is not None:
        figures["stress"] = drawn(curves.stress_test, result.stress, result.plans)
    if result.samples is not None:
        figures["samples"] = drawn(curves.sampled_coverage, result, result.samples)
    return figures


def _sensitivities(result: Scores) -> dict[str, str]:
    """A figure for each case that has beams, by the names of its plans."""
    by_case: dict[int, list[int]] = {}
    for plan, views in enumerate(result.views):
        if views.spots:
            by_case.setdefault(id(views.spots), []).append(plan)
    return {
        listed([result.plans[plan] for plan in plans]): drawn(
            maps.spot_sensitivity, result, result.views[plans[0]]
        )
        for plans in by_case.values()
    }
