import shutil

import pytest
from browser import started
from reports import CART, MARKUP, Report

import midcourse
from midcourse.api.sweeping import sweep
from midcourse.report import write_replay_report, write_report, write_sweep_report

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH to open the reports in")

# For each plot: how many marks with a size it has or, in 3-D, how many pixels are as dark as a curve.
MARKS = """Promise.all([...document.querySelectorAll(".plot")].map(async (plot) => {
    const canvas = plot.querySelector(".gl-container canvas");
    if (!canvas) {
        const boxes = [...plot.querySelectorAll(".trace path")].map((path) => path.getBBox());
        return boxes.filter((box) => box.width + box.height > 0).length;
    }
    const image = new Image();
    image.src = plot._fullLayout.scene._scene.toImage("png");
    await image.decode();
    const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
    context.drawImage(image, 0, 0);
    const { data } = context.getImageData(0, 0, image.width, image.height);
    return data.filter((value, place) => place % 4 === 3 && value > 200 && data[place - 3] < 100).length;
}))"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with started(CHROMIUM, tmp_path_factory.mktemp("profile")) as running:
        yield running


def assert_draws_cleanly(browser, path):
    browser.open(path)
    browser.evaluate('document.querySelectorAll("details").forEach((each) => each.open = true)')
    browser.settle()
    marks = browser.evaluate(MARKS)
    assert len(marks) == sum(map(len, Report(path).figures.values())) > 0
    assert all(marks), marks
    assert not browser.console, str(browser.console)
    assert [each for each in browser.requests if not each.startswith("data:")] == [path.as_uri()]
    assert browser.evaluate("window.broken") is None


def test_a_campaigns_plots_draw_offline_with_a_clean_console(browser, tmp_path):
    requirement = {"below": "1 km", "probability": 0.9}
    scenario = midcourse.load("nrho", {"name": MARKUP, "requirements.position_miss": requirement})
    write_report(midcourse.run(scenario, trials=32, laws="filtered", jobs=1, budget=True), tmp_path / "run.html")
    assert_draws_cleanly(browser, tmp_path / "run.html")
    assert browser.evaluate('document.querySelector("h1").innerText') == MARKUP
    assert browser.evaluate('document.querySelectorAll(".scene canvas").length') > 0


def test_a_replays_plots_draw(browser, tmp_path):
    scenario = midcourse.load(CART)
    write_replay_report(midcourse.replay(scenario, 0, law="exact", samples=50), scenario, tmp_path / "trial.html")
    assert_draws_cleanly(browser, tmp_path / "trial.html")


def test_a_sweeps_plots_draw_and_their_key_hides_a_curve(browser, tmp_path):
    swept = sweep(CART, {"errors.process": [0.1, 0.2], "description": [MARKUP, "plain"]}, trials=20, jobs=1)
    write_sweep_report(swept, tmp_path / "sweep.html")
    assert_draws_cleanly(browser, tmp_path / "sweep.html")
    curves = 'document.querySelector(".plot").querySelectorAll(".trace").length'
    assert browser.evaluate(curves) == 4
    browser.evaluate('document.querySelector(".key button").click()')
    browser.settle()
    assert browser.evaluate(curves) == 3


def test_the_check_notices_a_page_whose_script_is_broken(browser, tmp_path):
    path = tmp_path / "sweep.html"
    write_sweep_report(sweep(CART, {"errors.process": [0.1]}, trials=20, jobs=1), path)
    path.write_text(path.read_text("utf-8").replace("  drawInTurn();", "  drawInTurn(); missing();"), "utf-8")
    with pytest.raises(AssertionError, match="ReferenceError"):
        assert_draws_cleanly(browser, path)
