import os
import shutil
from pathlib import Path

import pytest
from demo_case import make_demo_case
from hypothesis import settings
from water_phantom import water_case

import senr_matrad as sm

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
os.environ.setdefault("SENR_PROGRESS", "0")


def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):  # once, before xdist starts its workers
        make_demo_case()


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "patients").is_dir():
        pytest.skip("needs the folder ../shared beside the checkout")
    return folder


@pytest.fixture(scope="session")
def matrad_root():
    root = Path(os.environ.get("MATRAD_ROOT") or Path.home() / "matRad")
    if not (root / "matRad_rc.m").is_file():
        pytest.skip("needs matRad in MATRAD_ROOT or ~/matRad")
    if not shutil.which("octave-cli"):
        pytest.skip("needs Octave")
    return root


@pytest.fixture(scope="session")
def water():
    return water_case()


@pytest.fixture(scope="session")
def plans(water):
    return [sm.optimize(water, "conv"), sm.optimize(water, "senr", margin=3)]


@pytest.fixture(scope="session")
def scored(water, plans):
    return sm.evaluate(water, plans, samples=60)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright, of the extra test")
    # Playwright's own flags already turn off Chromium's background networking.
    flags = ["--disable-gpu", "--disable-quic"]
    with (
        api.sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=flags) as started,
    ):
        yield started
