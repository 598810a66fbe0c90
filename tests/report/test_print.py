"""A report of six plans with long names, as the record that it is on paper and on a screen."""

import base64
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from firefox import print_in_firefox

import senr_matrad as sm
from senr_matrad.report.style import looks_of

NAMES = [f"HeadNeck_patient017_three_beams_robust_v{number}" for number in range(1, 7)]
SHEET = """structure,goal,under,priority,mandatory
CTV,D2%[%] <= 90,nominal,1,no
CTV,D98%[%] >= 99.9,voxelwise,2,yes
Cord,D0.03cc[Gy] <= 5,worst,3,yes
Cord,Mean[Gy] min,nominal,4,no
"""
A4_POINTS, MARGIN_POINTS = 595.3, 30


@pytest.fixture(scope="module")
def made(water, plans, tmp_path_factory):
    folder = tmp_path_factory.mktemp("print")
    files = [folder / f"{name}.mat" for name in NAMES]
    for number, file in enumerate(files):
        replace(plans[0], weights=plans[0].weights * (0.97 + 0.013 * number)).save(file)
    (folder / "protocol.csv").write_text(SHEET)
    began = date.today()
    result = sm.evaluate(water, files, goals=folder / "protocol.csv", error_set="axes", samples=10)
    result.save(folder / "report.html")
    return SimpleNamespace(folder=folder, files=files, result=result, began=began)


def opened(browser, made, width, height):
    page = browser.new_page(viewport={"width": width, "height": height})
    page.goto((made.folder / "report.html").as_uri())
    page.wait_for_selector("#viewer[aria-busy=false]")
    return page


def words_on_paper(path):
    """Those that lie wholly within the paper's margins."""
    boxes = subprocess.check_output(["pdftotext", "-bbox", path, "-"], encoding="utf-8")
    found = re.findall(r'xMax="([\d.]+)"[^>]*>([^<]*)</word>', boxes)
    return [word for right, word in found if float(right) < A4_POINTS - MARGIN_POINTS]


def texts_in(image):
    source = base64.b64decode(image.get_attribute("src").split(",")[1])
    return [text.strip() for text in ElementTree.fromstring(source).itertext()]


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, of poppler-utils")
@pytest.mark.parametrize("program", ["chromium", "firefox"])
def test_every_value_and_every_figure_is_on_the_paper(browser, program, made, tmp_path):
    page = opened(browser, made, 1366, 768)
    path = made.folder / f"{program}.pdf"
    if program == "firefox":
        print_in_firefox(made.folder / "report.html", path, tmp_path)
    else:
        page.pdf(path=path, format="A4")
    words = words_on_paper(path)
    plans = made.result.as_dict()["plans"]
    values = [goal["value"] for plan in plans for goal in plan["goals"] + plan["default_goals"]]
    assert {f"{value:.2f}" for value in values} <= {word.lstrip("~") for word in words}
    cells = page.locator("td:not(.name)").all_text_contents()
    assert {word for cell in cells for word in cell.split()} <= set(words)

    # Figures are drawn with text, so the paper has the label of each plan once for each of theirs.
    images = page.locator("figure img").all()
    label = looks_of(NAMES)[-1].label.split("\n")[-1]
    drawn = [text for image in images for text in texts_in(image)]
    assert len(images) >= 12
    assert words.count(label) >= drawn.count(label) >= 8
    assert " ".join(words).count("Volume in %") == drawn.count("Volume in %")


def test_the_first_screen_has_the_deciding_goals_and_the_files(browser, made):
    page = opened(browser, made, 1366, 768)
    rows = page.locator("#deciding tr:has(td)").all()
    for row, plan in zip(rows, made.result.as_dict()["plans"], strict=True):
        # Of the three missed limits, the mandatory one with the first priority decides.
        cells, deciding = row.locator("td").all_text_contents(), plan["goals"][1]
        assert cells[:2] == [plan["name"], "FAIL"]
        assert cells[2].startswith("CTV D98%[%] (voxelwise)")
        assert cells[3:] == [f"{deciding['value']:.2f} %", "≥ 99.9 %"]
        box = row.bounding_box()
        assert box["y"] + box["height"] < 768
    record = page.text_content("#record")
    assert all(str(file) in record for file in [*made.files, made.folder / "protocol.csv"])
    assert made.result.errors_in_words in record
    judged = re.search(r"Judged on (\S+)", page.text_content("body"))[1]
    assert made.began <= date.fromisoformat(judged) <= date.today()


def test_no_table_is_wider_than_a_tablet(browser, made):
    tables = opened(browser, made, 768, 1024).locator(".table")
    assert max(tables.evaluate_all("all => all.map(t => t.scrollWidth - t.clientWidth)")) == 0


def test_plans_can_be_told_apart_in_figures():
    for names in (NAMES, [f"{'a' * 90}{number}{'z' * 90}" for number in range(3)]):
        assert len({look.label for look in looks_of(names)}) == len(names)


def test_files_of_one_name_are_named_by_their_folders(water, plans, tmp_path):
    files = [tmp_path / folder / "plan.mat" for folder in "ab"]
    for file in files:
        file.parent.mkdir()
        plans[0].save(file)
    result = sm.evaluate(water, files, error_set="axes", samples=0)
    assert list(result.summary()) == ["a/plan", "b/plan"]
