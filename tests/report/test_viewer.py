"""The report's viewer in headless Chromium, set against the cubes in the saved plans."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat

import senr_matrad as sm
from senr_matrad.report.viewer import section

# No two sides or spacings are alike, and the dose grid neither matches the CT nor covers it.
CT = sm.Grid((14, 40, 24), (4.0, 1.5, 2.0), (-21.0, -25.0, -30.0), "zxy")
DOSE_GRID = sm.Grid((18, 13, 10), (3.1, 3.7, 5.3), (-22.0, -29.5, -20.0), "xyz")
FRACTIONS, RBE, HOT_GY = 30, 1.1, 372
HOT_MM, BONE_MM = (23.0, -18.0, 15.0), (26.0, 8.0, -9.0)  # both on the patient's left
ERRORS = [sign * row for row in np.diag([3.0] * 4) for sign in (-1, 1)]
FIRST, SECOND = "Three beams", '</script><img src=x> "two" & $'
ORGAN = "<b>Cord</b> 脊髓"
MAGENTA, PINK, LIME = [255, 61, 242], [255, 140, 247], [77, 255, 77]  # the wash's top; two lines


def matrix(grid, error=(0, 0, 0, 0)):
    """Eleven wide spots round the target, and a narrow one at `HOT_MM`."""
    centres = np.vstack([np.random.default_rng(0).uniform(-9, 9, (11, 3)), HOT_MM]) + error[:3]
    squares = ((grid.positions_mm(np.arange(grid.size))[:, None] - centres) ** 2).sum(axis=2)
    dose = np.exp(-squares / np.r_[np.full(11, 200), 30]) * (1 - error[3] / 100)
    return sparse.csc_array(np.where(dose > 0.01, dose, 0).astype(np.float32))


def near(point_mm, radius_mm):
    return np.linalg.norm(CT.positions_mm(np.arange(CT.size)) - point_mm, axis=1) < radius_mm


def case_on(grid, beams):
    wishes = [sm.SquaredDeviation(100, 60)]
    structures = [
        sm.Structure("CTV", "target", np.flatnonzero(near((0, 0, 0), 9)), wishes),
        sm.Structure(ORGAN, "oar", np.flatnonzero(near(HOT_MM, 7))),
        sm.Structure("Body", "external", np.arange(CT.size)),
    ]
    spots = np.array_split(np.arange(12), beams)
    return sm.Case(
        matrix(grid),
        grid,
        structures,
        [sm.Beam((np.cos(i), np.sin(i), 0), own) for i, own in enumerate(spots)],
        ct_grid=CT,
        fractions=FRACTIONS,
        rbe=RBE,
        ct_hu=np.where(near(BONE_MM, 7), 1234.0, -77.0).reshape(CT.shape),
        scenarios=[sm.Scenario(matrix(grid, e), tuple(e[:3]), e[3]) for e in ERRORS],
        parts={"let_dose": sparse.csc_array(matrix(grid) * np.linspace(2, 9, 12))},
    )


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A report of two plans on different beams and dose grids, and the plans' saved cubes."""
    folder = tmp_path_factory.mktemp("viewer")
    cases = {FIRST: case_on(DOSE_GRID, 3), SECOND: case_on(CT, 2)}
    weights = {
        FIRST: np.r_[np.linspace(0.2, 0.35, 11), 0.1],
        SECOND: np.r_[np.full(11, 0.27), HOT_GY / FRACTIONS / RBE],
    }
    plans, saved = {}, {}
    for number, (name, case) in enumerate(cases.items()):
        plans[name] = case, folder / f"{number}.mat"
        replace(sm.optimize(case, "conv"), weights=weights[name]).save(plans[name][1])
        saved[name] = loadmat(plans[name][1], simplify_cells=True)["resultGUI"]
    sheet = folder / "goals.csv"
    sheet.write_text(
        f"structure,goal,under,priority\n{ORGAN},Max[Gy] <= 45,nominal,1\n", encoding="utf-8"
    )
    with pytest.warns(sm.SenrWarning, match="was scaled|too coarse"):  # the viewer must not scale
        result = sm.evaluate(cases[FIRST], plans, goals=sheet, error_set="axes", samples=0)
    result.save(folder / "report.html")
    return SimpleNamespace(path=folder / "report.html", result=result, saved=saved, weights=weights)


class Viewer:
    """What a reader does and sees."""

    def __init__(self, page):
        self.page, self.faults = page, []
        page.on("pageerror", self.faults.append)
        page.on("console", lambda m: m.type != "error" or self.faults.append(m.text))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or self.faults.append(r))

    def open(self, path):
        self.page.goto(path.as_uri())
        self.wait()
        return self

    def wait(self):
        self.page.wait_for_selector("#viewer[aria-busy=false]")

    def choose(self, **labels):
        for name, label in labels.items():
            how = "value" if name == "view" else "label"
            self.page.select_option(f"#viewer [name={name}]", **{how: label})
            self.wait()

    def set(self, name, value):
        self.page.locator(f"#viewer [name={name}]").fill(str(value))
        self.page.locator(f"#viewer [name={name}]").blur()
        self.wait()

    def text(self, selector):
        return self.page.text_content(f"#viewer {selector}")

    def canvas(self, plane):
        return self.page.locator(f"[data-plane={plane}] canvas")

    def read(self, line="crosshair"):
        """The place in mm, and the value as it is written."""
        found = re.search(r"\((.*?)\) mm (\S+)", self.text(f".{line}").replace("\u2212", "-"))
        return np.array(found[1].split(", "), float), found[2]

    def point(self, plane, *shares):
        """What is read with the pointer at each (across, down) share of a plane's picture."""
        self.canvas(plane).scroll_into_view_if_needed()
        box = self.canvas(plane).bounding_box()
        for across, down in shares:
            self.page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
            yield self.read("pointer")

    def patch(self, plane, colour, within=0):
        """The middle of the pixels of one colour, in shares, and their extent in pixels."""
        return self.canvas(plane).evaluate(
            """(canvas, [colour, within]) => {
                const { width, height } = canvas;
                const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
                let [left, right, top, bottom] = [width, -1, height, -1];
                for (let i = 0; i < width * height; i++) {
                    if (colour.some((own, c) => Math.abs(data[4 * i + c] - own) > within)) continue;
                    [left, right] = [Math.min(left, i % width), Math.max(right, i % width)];
                    [top, bottom] = [Math.min(top, i / width), i / width];
                }
                const middle = [(left + right) / 2 / width, (top + bottom) / 2 / height];
                return right < 0 ? null : { middle, sides: [right - left, bottom - top] };
            }""",
            [colour, within],
        )


@pytest.fixture(scope="module")
def tab(browser):
    return Viewer(browser.new_page(viewport={"width": 1000, "height": 900}))


@pytest.fixture
def viewer(tab, made):
    tab.faults.clear()
    yield tab.open(made.path)
    assert not tab.faults


def at(cube, place_mm):
    """The value of one of matRad's (y, x, z) cubes at the centre of a CT voxel."""
    x, y, z = (
        CT.centres_mm(axis).tolist().index(mm) for axis, mm in zip("xyz", place_mm, strict=True)
    )
    return cube[y, x, z]


def assert_shows(viewer, cube, digits=2, within=0.6, planes=("axial",)):
    """To `within` units of the last digit: 0.5 is rounding, and each stored cube adds 0.1."""
    expected = []
    for plane in planes:
        shares = np.random.default_rng(len(plane)).uniform(0.3, 0.7, (4, 2))
        for place_mm, text in viewer.point(plane, *shares):
            expected.append(at(cube, place_mm))
            assert len(text.partition(".")[2]) == digits
            assert abs(float(text) - expected[-1]) <= 1.001 * within * 10**-digits
    assert np.ptp(expected) > 10 * 10**-digits


def test_the_pointer_reads_the_saved_cubes_of_each_plan_beam_and_difference(viewer, made):
    first, second = (made.saved[name] for name in (FIRST, SECOND))
    assert_shows(viewer, FRACTIONS * first["RBExDose"], planes=("axial", "coronal", "sagittal"))
    viewer.choose(view="beam3")
    assert_shows(viewer, FRACTIONS * first["RBExDose_beam3"])
    viewer.choose(view="let")
    assert_shows(viewer, first["LET"])
    assert "keV/µm" in viewer.text(".pointer")

    viewer.choose(view="beam3", plan=SECOND)  # it has no third beam
    assert viewer.text(".title") == f"{SECOND}: Nominal dose"
    assert_shows(viewer, FRACTIONS * second["RBExDose"], within=0.5)  # on the CT's own grid
    viewer.choose(other=FIRST)
    viewer.page.check("[name=difference]")
    viewer.wait()
    assert viewer.text(".title") == f"{SECOND} minus {FIRST}: Nominal dose"
    assert_shows(viewer, FRACTIONS * (second["RBExDose"] - first["RBExDose"]), within=0.7)


def test_the_minimum_and_the_maximum_are_those_over_the_scenarios(viewer, made):
    doses = [matrix(CT, error) @ made.weights[SECOND] for error in [np.zeros(4), *ERRORS]]
    for view, extreme in (("min", np.min), ("max", np.max)):
        viewer.choose(plan=SECOND, view=view)
        assert_shows(viewer, FRACTIONS * RBE * extreme(doses, axis=0).reshape(CT.shape).T)


def test_a_failed_goal_leads_to_its_hot_spot_which_is_not_clipped(viewer, made):
    row = viewer.page.locator("tr", has_text="Max[Gy] <= 45").first
    row.locator("a[data-goto]").last.click()
    viewer.wait()
    place_mm, text = viewer.read()
    assert viewer.text(".title") == f"{SECOND}: Nominal dose"
    assert tuple(place_mm) == HOT_MM
    assert text == f"{FRACTIONS * made.saved[SECOND]['RBExDose'].max():.2f}"
    assert float(text) >= HOT_GY
    assert ORGAN in viewer.text(".crosshair")
    assert viewer.page.locator("#viewer :is(img, b:not(.pane > b))").count() == 0


@pytest.mark.parametrize(
    ("plane", "letters", "right", "up"),
    [("axial", "RLAP", (1, 0, 0), (0, -1, 0)),
     ("coronal", "RLSI", (1, 0, 0), (0, 0, 1)),
     ("sagittal", "APSI", (0, 1, 0), (0, 0, 1))],
)  # fmt: skip
def test_the_picture_has_the_patient_the_right_way_round_and_in_true_shape(
    viewer, plane, letters, right, up
):
    sides = ("left", "right", "top", "bottom")
    assert "".join(viewer.text(f"[data-plane={plane}] .{side}") for side in sides) == letters
    viewer.choose(plan=SECOND)
    viewer.page.click("[name=none]")
    viewer.page.uncheck("[name=lines]")
    viewer.set("to", 150)
    viewer.set("opacity", 1)
    viewer.page.click("[name=peak]")
    assert tuple(viewer.read()[0]) == HOT_MM

    # The hot spot is a ball. It is drawn where the pointer finds it, and on its own side.
    ball = viewer.patch(plane, MAGENTA)
    assert ball["sides"][0] == pytest.approx(ball["sides"][1], rel=0.1)
    (found_mm, _), (middle_mm, _) = viewer.point(plane, ball["middle"], (0.5, 0.5))
    assert tuple(found_mm) == HOT_MM
    offsets = np.array([right, up]) @ (found_mm - middle_mm)
    assert (np.sign(offsets) == np.sign(np.subtract(ball["middle"], 0.5)) * (1, -1)).all()

    viewer.set("opacity", 0)
    viewer.page.check("[name=lines]")
    viewer.set("isodoses", 150)
    ring = viewer.patch(plane, PINK, within=55)
    assert ring["middle"] == pytest.approx(ball["middle"], abs=0.01)
    assert ring["sides"] == pytest.approx(ball["sides"], abs=3)


def test_the_ct_contours_isodoses_and_dvhs_follow_their_switches(viewer, made):
    page, white = viewer.page, [255, 255, 255]
    viewer.set("opacity", 0)
    red = [230, 25, 75]
    assert viewer.patch("axial", red)
    assert viewer.patch("axial", LIME, within=40)
    page.uncheck("[name=lines]")
    viewer.wait()
    assert not viewer.patch("axial", LIME, within=40)

    curves = page.locator("#viewer polyline")
    assert curves.all_text_contents() == [f"CTV, {FIRST}", f"{ORGAN}, {FIRST}"]
    page.get_by_label("CTV").uncheck()
    viewer.choose(other=SECOND)
    assert curves.all_text_contents() == [f"{ORGAN}, {FIRST}", f"{ORGAN}, {SECOND}"]
    points = np.array([each.split(",") for each in curves.first.get_attribute("points").split()])
    dose_gy, percent = (points.astype(float) - (42, 290)).T * [[1.3 * 60 / 546], [-100 / 280]]
    cube = FRACTIONS * made.saved[FIRST]["RBExDose"]
    in_organ = cube.T.ravel()[near(HOT_MM, 7)]
    assert percent == pytest.approx(100 * (in_organ >= dose_gy[:, None]).mean(axis=1), abs=0.5)
    assert "beyond the axis" in viewer.text(".dvh")
    assert not viewer.patch("axial", red)

    page.get_by_label("Axial slice").fill(str(CT.centres_mm("z").tolist().index(BONE_MM[2])))
    ((place_mm, _),) = viewer.point("axial", viewer.patch("axial", white)["middle"])
    assert place_mm == pytest.approx(BONE_MM, abs=2)
    assert "1234 HU" in viewer.text(".pointer")
    viewer.choose(preset="Bone")
    assert not viewer.patch("axial", white)


def test_the_wheel_and_the_keys_move_through_the_patient(viewer, made):
    cube = FRACTIONS * made.saved[FIRST]["RBExDose"]
    place_mm = viewer.read()[0]
    viewer.canvas("axial").hover()
    viewer.page.mouse.wheel(0, -100)
    viewer.page.get_by_text(f"z = {place_mm[2] + 4:.1f} mm").wait_for()
    place_mm += (0, 0, 4)
    assert_shows(viewer, cube)
    viewer.page.focus("[name=peak]")
    for key, move_mm in (
        ("Tab", (0, 0, 0)),
        ("ArrowRight", (1.5, 0, 0)),
        ("Shift+ArrowUp", (0, -10, 0)),
        ("PageDown", (0, 0, -4)),
        ("Tab", (0, 0, 0)),
        ("ArrowLeft", (0, 0, -4)),  # the axial slider
        ("Tab", (0, 0, 0)),
        ("ArrowUp", (0, 0, 4)),  # the coronal plane
    ):
        viewer.page.keyboard.press(key)
        place_mm += move_mm
        found_mm, text = viewer.read()
        assert found_mm.tolist() == place_mm.tolist()
        assert float(text) == pytest.approx(at(cube, place_mm), abs=0.006)


def test_a_page_short_of_room_says_so_and_shows_only_digits_that_hold(
    viewer, made, monkeypatch, tmp_path
):
    cubes = made.result.cubes
    noisy = replace(cubes, ct_hu=np.random.default_rng(0).normal(cubes.ct_hu, 200))
    result = with_cubes(made.result, noisy)
    room = int(0.8 * len(section.viewer_html(result).encode()))
    monkeypatch.setattr(section, "MOST_BYTES", room)
    assert len(section.viewer_html(result).encode()) <= room
    viewer.open(page_of(result, tmp_path))
    assert "doses are given to 0.1 Gy" in viewer.text("form")
    assert_shows(viewer, FRACTIONS * made.saved[FIRST]["RBExDose"], digits=1)


def test_the_whole_page_keeps_to_its_size(made, monkeypatch, tmp_path):
    tables_bytes = 40_000
    room = made.path.stat().st_size - 2 * tables_bytes
    monkeypatch.setattr(section, "MOST_BYTES", room)
    monkeypatch.setattr(section, "_LEAST_SHARE", 0)
    made.result.save(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size <= room + tables_bytes


def test_a_ct_in_coarser_voxels_says_so_and_stays_in_its_place(viewer, made, monkeypatch, tmp_path):
    monkeypatch.setattr("senr_matrad.report.viewer.ct._MOST_VOXELS", CT.size // 5)
    viewer.open(page_of(made.result, tmp_path))
    assert "averaged to voxels of 4.5 \u00d7 4.0 \u00d7 4.0 mm" in viewer.text("form")
    viewer.page.uncheck("[name=lines]")
    viewer.set("opacity", 0)
    viewer.page.get_by_label("Axial slice").fill(str(CT.centres_mm("z").tolist().index(BONE_MM[2])))
    ((place_mm, _),) = viewer.point("axial", viewer.patch("axial", [255, 255, 255])["middle"])
    assert place_mm == pytest.approx(BONE_MM, abs=1)
    assert "about 1230 HU" in viewer.text(".pointer")


def test_a_case_without_a_ct_has_a_viewer(viewer, made, tmp_path):
    viewer.open(page_of(with_cubes(made.result, replace(made.result.cubes, ct_hu=None)), tmp_path))
    assert "The case has no CT." in viewer.text("form")
    assert_shows(viewer, FRACTIONS * made.saved[FIRST]["RBExDose"])
    assert "HU" not in viewer.text(".pointer")


def test_paper_gets_the_planes_and_the_legend_but_no_controls(viewer):
    viewer.page.emulate_media(media="print")
    shown = [viewer.page.locator(f"#viewer {each}").first.is_visible()
             for each in ("canvas", ".bar", ".dvh", "select", "button")]  # fmt: skip
    viewer.page.emulate_media(media="screen")
    assert shown == [True, True, True, False, False]


def test_the_tables_stay_without_javascript(browser, made):
    page = browser.new_page(java_script_enabled=False)
    page.goto(made.path.as_uri())
    assert page.locator("tr", has_text="Max[Gy] <= 45").first.is_visible()
    assert page.locator("#viewer").inner_text().startswith("The dose viewer needs JavaScript")
    assert not page.locator("#viewer canvas").first.is_visible()


def test_a_spot_under_errors_has_one_value_in_the_table_and_the_viewer(viewer):
    links = viewer.page.locator(f"a[data-plan='{FIRST}']:is([data-view=min], [data-view=max])")
    assert links.count() >= 3
    for link in links.all():
        in_table = link.evaluate("a => a.closest('td').nextElementSibling.textContent")
        link.click()
        viewer.wait()
        assert float(viewer.read()[1]) == pytest.approx(float(in_table), abs=0.011)


@pytest.mark.parametrize(
    ("typed", "levels", "hint"),
    [
        ("57,54,45", ["57", "54", "45"], "decimals with a point"),
        ("95 %; 30.5Gy", ["57", "30.5"], "100% is 60"),
        ("57 high", ["57"], "Not drawn: high"),
    ],
)
def test_isodoses_are_read_as_meant_or_get_a_hint(viewer, typed, levels, hint):
    viewer.set("isodoses", typed)
    assert viewer.page.locator("#viewer .line").all_text_contents() == levels
    assert hint in viewer.text(".hint")


def test_the_arrows_step_through_the_plans(viewer):
    for button, plan in (("next", SECOND), ("next", FIRST), ("previous", SECOND)):
        viewer.page.click(f"[name={button}]")
        viewer.wait()
        assert viewer.text(".title") == f"{plan}: Nominal dose"


def test_a_tap_moves_the_crosshair_and_a_swipe_does_not(viewer):
    canvas, start_mm = viewer.canvas("axial"), viewer.read()[0].tolist()
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    x, y = box["x"] + 0.4 * box["width"], box["y"] + 0.4 * box["height"]
    for pixels, stays in ((60, True), (0, False)):
        for kind, along in (("down", 0), ("move", pixels), ("up", pixels)):
            finger = {"pointerType": "touch", "buttons": 1, "clientX": x + along, "clientY": y}
            canvas.dispatch_event(f"pointer{kind}", finger)
        assert (viewer.read()[0].tolist() == start_mm) == stays


@pytest.mark.filterwarnings("ignore::senr_matrad.SenrWarning")
def test_the_viewer_has_a_sheets_own_structure_and_names_another_rbe(viewer, made, tmp_path):
    case, goals = case_on(DOSE_GRID, 3), [sm.Goal("CTV + 5mm", "Max[Gy] <= 1")]
    case = replace(case, alpha_x=0.1, beta_x=0.05, scenarios=())
    options = {"goals": goals, "error_set": "axes", "rbe_model": "MCN", "samples": 0}
    viewer.open(page_of(sm.evaluate(case, made.weights[FIRST], **options), tmp_path))
    assert "CTV + 5mm, Plan" in viewer.page.locator("#viewer polyline").all_text_contents()
    assert "CTV + 5mm" in viewer.text(".crosshair")
    assert "McNamara's" in viewer.text("form") and "as it was saved" not in viewer.text("form")


def with_cubes(result, cubes):
    names = ("volumes", "targets", "plans", "unit", "phase", "dvh_axis_gy", "rbe_model")
    return SimpleNamespace(cubes=cubes, **{name: getattr(result, name) for name in names})


def page_of(result, folder):
    path = folder / "viewer.html"
    path.write_text(f"<!DOCTYPE html><meta charset=utf-8>{section.viewer_html(result)}", "utf-8")
    return path
