"""From the solver's results on goals to what the user sees, with a solver that stands in."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from demo_case import DEMO_CASE
from workspaces import result_in, run

import senr_matrad as sm
from senr_matrad.api.refine import start_of
from senr_matrad.model.goals.results import Cost, Explanation, GoalResult
from senr_matrad.model.solution import Solution
from senr_matrad.report.goals import goals_as_text
from senr_matrad.report.summary import summary

SHEET = DEMO_CASE / "goals.csv"
COST = {"limit": "CTV D98%[%] >= 95", "rate": 0.9, "text": "each point costs 0.9 Gy of Cord Mean"}
MEAN = sm.Goal("Cord", "Mean[Gy] min", priority=2)
FLOOR = sm.Goal("CTV", "Min[%] >= 90")
RESULT = GoalResult(MEAN, 9.0, "nominal", explanation=Explanation(costs=(Cost(**COST),)))
COLD = GoalResult(FLOOR, 9.0, "nominal", unreached_voxels=3, explanation=Explanation(False))


@pytest.fixture(scope="module")
def plain():
    return sm.optimize(sm.load(DEMO_CASE), "conv")


def solution_of(plan):
    return Solution(**{name: value for name, value in vars(plan).items() if name != "verdict"})


@pytest.fixture
def solver(plain, monkeypatch):
    """Its `asked` lists the settings that it got, and with `interrupts` it is interrupted."""

    def solve(case, settings, *others, **keywords):
        solve.asked.append(settings)
        found = replace(solution_of(plain), settings=replace(settings, method="conv"))
        found = replace(found, case=case, results=(RESULT,), default_results=(COLD,))
        if solve.interrupts:
            raise sm.Interrupted(found)
        return found

    solve.asked, solve.interrupts = [], False
    monkeypatch.setattr("senr_matrad.planning.solve.solve", solve)
    monkeypatch.setattr("senr_matrad.api.optimize.judged", lambda found: sm.Plan(**vars(found)))
    return solve


def optimize(capsys, output, *more):
    return run(capsys, "optimize", DEMO_CASE, "-o", output, "--goals", SHEET, *more)


def test_results_reach_the_text_the_json_and_the_file(solver, plain, tmp_path, capsys):
    status, out, _ = optimize(capsys, tmp_path / "plan.mat")
    assert status == 0 and "Missed:\n  CTV Min[%] >= 90 (nominal, default): 9.00 %\n" in out
    assert "were reached: CTV Min[%] >= 90\n\n" in out and COST["text"] in out
    table = goals_as_text("plan", replace(plain, results=(RESULT,), default_results=(COLD,)))
    lines = [line.split() for line in table.splitlines() if line.startswith("plan ")]
    assert {line[1]: line[-1] for line in lines} == {"Cord": "2", "CTV": "default"}
    assert "Min of CTV leaves out 3 voxels" in table

    reply = optimize(capsys, tmp_path / "plan.mat", "--json")[1]
    assert (reply["goals"], reply["default_goals"], reply["goals_met"]) == (
        [RESULT.as_dict()],
        [COLD.as_dict()],
        True,
    )
    assert reply["goals"][0]["costs"] == [COST] and reply["default_goals"][0]["margin"] == -81
    saved = result_in(tmp_path / "plan.mat")["senr"]
    assert saved["goals"]["costs"] == COST and saved["goalsMet"] and saved["goals"]["reached"]
    ours = saved["defaultGoals"]
    assert ours["unreachedVoxels"] == 3 and not ours["reached"] and not np.size(ours["costs"])


def test_a_cost_that_two_goals_share_is_said_once(plain):
    plan = replace(plain, results=(RESULT, replace(RESULT, goal=FLOOR)))
    assert goals_as_text("plan", plan).count(COST["text"]) == 1
    assert summary(plan, None, {}, []).count(COST["text"]) == 1


def test_the_summary_names_the_three_largest_costs_and_counts_the_misses_beyond_six(plain):
    costs = tuple(Cost("limit", rate, f"rate {rate}") for rate in (2, 5, 1, 4, 3))
    explanation = Explanation(costs=costs, cause="A cause.")
    results = [
        GoalResult(sm.Goal("Cord", f"Max[Gy] <= {k}", mandatory=k == 9), 20.0, "nominal")
        for k in range(1, 10)
    ]
    plan = replace(plain, results=tuple(replace(r, explanation=explanation) for r in results))
    text = summary(plan, None, {}, [])
    assert text.startswith("Missed:\n  Cord Max[Gy] <= 9 (nominal, mandatory): 20.00 Gy. A cause.")
    assert "\n  and 3 more\n" in text and "costs:\n  rate 5\n  rate 4\n  rate 3\n\n" in text


def test_a_plan_keeps_its_settings_but_refine_takes_no_time_limit(
    solver, plain, tmp_path, capsys, monkeypatch
):
    optimize(capsys, path := tmp_path / "plan.mat", "--time-limit", "2.5", "--no-default-goals")
    for settings in (solver.asked[0], start_of(plain.case, path).settings):
        assert settings.time_limit == 2.5 and settings.default_goals is False

    def refined(case, settings, *others):
        solver.asked.append(settings)
        raise sm.Interrupted(plain)

    monkeypatch.setattr("senr_matrad.api.refine.refined", refined)
    monkeypatch.setattr("senr_matrad.api.refine.opened", lambda *given: nullcontext())
    with pytest.raises(KeyboardInterrupt) as raised:
        sm.refine(plain.case, path)
    assert not hasattr(raised.value, "plan")
    assert solver.asked[1].time_limit is None and solver.asked[1].default_goals is False


def test_saved_settings_and_keywords_join(solver, plain):
    case = replace(plain.case, options={"goals": SHEET, "time_limit": 9.0, "default_goals": 0.0})
    sm.optimize(case)
    sm.optimize(case, "wc", time_limit=3, default_goals=True)
    assert [(s.time_limit, s.default_goals) for s in solver.asked] == [(9, False), (3, True)]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"time_limit": 5}, "only on plans to goals"),
        *(({"goals": SHEET, "time_limit": t}, "seconds above 0") for t in (0, -1, np.nan, "5")),
        *(({"goals": SHEET, "default_goals": v}, "true or false") for v in ("no", 2, np.ones(2))),
    ],
)
def test_bad_settings_are_refused(plain, settings, words):
    with pytest.raises(sm.SenrError, match=words) as raised:
        sm.optimize(plain.case, **settings)
    assert raised.value.code == "badSetting"


def test_an_interrupt_carries_a_plan(solver, plain):
    solver.interrupts = True
    with pytest.raises(KeyboardInterrupt) as raised:
        sm.optimize(plain.case, goals=SHEET)
    assert isinstance(raised.value.plan, sm.Plan) and raised.value.plan.results == (RESULT,)


def test_an_interrupt_saves_beside_the_output_and_over_no_input(solver, plain, tmp_path, capsys):
    solver.interrupts = True
    plain.save(output := tmp_path / "plan.mat")
    earlier = output.stat().st_ino, output.read_bytes()
    status, _, err = optimize(capsys, output)
    first = tmp_path / "plan.interrupted.mat"
    assert status == 130 and f"is in {first}" in err and f"{output} was not changed" in err
    assert np.array_equal(result_in(first)["w"], plain.weights)

    before = first.stat().st_ino, first.read_bytes()
    status, reply, _ = optimize(capsys, output, "--start", first, "--json")
    assert status == 130 and reply["error"]["code"] == "interrupted"
    assert reply["output"] == str(tmp_path / "plan.interrupted-2.mat")
    assert np.array_equal(result_in(reply["output"])["w"], plain.weights)
    assert (first.stat().st_ino, first.read_bytes()) == before
    assert (output.stat().st_ino, output.read_bytes()) == earlier


def test_an_interrupted_plan_that_cannot_be_saved_is_said_to_be_lost(
    solver, tmp_path, capsys, monkeypatch
):
    solver.interrupts = True

    def full_disk(plan, path):
        raise OSError("No space left on device")

    monkeypatch.setattr(sm.Plan, "save", full_disk)
    status, _, err = optimize(capsys, tmp_path / "plan.mat")
    assert status == 130 and "could not be saved" in err and not (tmp_path / "plan.mat").exists()
