"""What older browsers, older packages and MATLAB need of the project's own files."""

import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]


def test_the_viewers_style_suits_firefox_115():
    style = (ROOT / "senr_matrad/report/viewer/viewer.css").read_text()
    rules = re.sub(r"(?s)/\*.*?\*/|@media[^{]*\{", "", style)
    assert not re.search(r"\{[^}]*\{", rules) and not re.search(r"\dlh\b", rules)
    assert not any("," in selector for selector in re.findall(r"[^{}]*:has[^{}]*", rules))


def test_releases_that_fail_are_excluded_and_later_ones_are_not():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    listed = map(Requirement, project["dependencies"] + extras["dicom"] + extras["pyradplan"])
    allowed = {each.name: each.specifier for each in listed if not each.marker}
    assert "3.4" not in allowed["threadpoolctl"] and "3.0.0" not in allowed["pydicom"]
    assert "0.10.2" in allowed["pyRadPlan"] and all("999" in each for each in allowed.values())
