import base64
import csv
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import senr_matrad as sm
from senr_matrad.report.style import looks_of

NAMES = {"CTV": "=靶区 $\\x{$", "Cord": "<script>\"a'&", "Body": "_тело\x1b[2J"}
PLAN = "@<b>$\\p$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources, self.links = [], "", [], set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name == "src"]
        self.links |= {value for name, value in attrs if name == "href"}

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(water, plans, tmp_path_factory):
    structures = [replace(s, name=NAMES[s.name]) for s in water.structures]
    case = replace(water, structures=structures, scenarios=water.scenarios[6:])
    result = sm.evaluate(case, {"_first": plans[0], PLAN: plans[1]}, samples=20)
    path = tmp_path_factory.mktemp("report") / "report.html"
    result.save(path)
    return result, path


def test_the_page_is_self_contained_and_leads_with_the_verdict(report):
    page = Page(report[1])
    assert len(page.sources) == 12 and page.links == {"#viewer"}
    assert all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    assert page.text.index("FAIL: _first") < page.text.index("The clinical test")
    assert page.text.index(f"{PLAN} has the highest voxel-wise") < page.text.index("DVH bands")
    assert f"D95 of {NAMES['CTV']} is its prescription, 60 Gy(RBE)" in page.text


def test_names_stay_text_in_the_page_and_its_figures(report):
    page = Page(report[1])
    assert page.tags.count("script") == 2  # the viewer's own, and its data
    assert "<b>$" not in report[1].read_text(encoding="utf-8")
    assert NAMES["Cord"] in page.text
    figures = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in page.sources]
    texts = {text for figure in figures for text in figure.itertext()}
    assert {NAMES["CTV"], NAMES["Cord"], PLAN, "_first", "Setup errors (estimate)"} <= texts
    assert "Range errors (estimate)" not in texts
    assert "\x1b" not in report[0].table()


def test_the_csv_holds_the_figures_and_no_formula(report):
    result, path = report
    with open(path.with_suffix(".csv"), encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert not any(re.match("[=+@-]", row[key]) for row in rows for key in ("plan", "structure"))
    found = {
        row["condition"]: row
        for row in rows
        if (row["plan"], row["structure"], row["metric"])
        == ("_first", "'" + NAMES["CTV"], "d95_gy")
    }
    for kind, estimated in (("range", "false"), ("setup", "true")):
        row = found[f"worst {kind}"]
        assert float(row["value"]) / 0.6 == pytest.approx(result.summary()["_first"][f"d95_{kind}"])
        assert (row["estimated"], row["format_version"]) == (estimated, "1")


def test_a_report_needs_an_html_name(scored, tmp_path):
    with pytest.raises(sm.SenrError, match=r"End it in \.html"):
        scored.save(tmp_path / "report.csv")
    assert not list(tmp_path.iterdir())


def test_a_plan_keeps_its_colour_and_no_two_look_alike():
    assert looks_of(["WC"])[0] == looks_of(["mine", "Conv", "WC"])[2]
    many = looks_of(["WC", *"abcdefghijkl", "Conv"])
    assert len({(look.colour, look.dashes) for look in many}) == len(many)
