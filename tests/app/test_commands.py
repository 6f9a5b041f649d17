import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import pytest
from command_line import COMMAND, midcourse_command

import midcourse
from midcourse.examples import example_paths


def as_json(*words, **options):
    return json.loads(midcourse_command(*words, "--json", **options).stdout)


def test_run_prints_each_law_with_its_sampling_error_and_its_prediction():
    done = midcourse_command("run", "nrho", "--all", "--trials", 2000)
    assert all(text in done.stdout for text in ("filtered", "lqr", "±", "mm/s", "8.467e-13"))
    assert done.stderr == ""


def test_json_is_what_the_api_gives_and_writes_no_file(tmp_path):
    printed = as_json("run", "cart", "--trials", 500, "--seed", 4, "--law", "exact", cwd=tmp_path)
    assert printed | {"timing": 0} == midcourse.run("cart", trials=500, seed=4, laws="exact").to_dict() | {"timing": 0}
    assert not list(tmp_path.iterdir())


def test_a_new_scenario_is_designed_saved_and_inspected(tmp_path):
    assert "cart" in [each["name"] for each in as_json("examples")["examples"]]
    midcourse_command("new", "mine", "--from", "cart", cwd=tmp_path)
    assert "exists" in midcourse_command("new", "mine", "--from", "nrho", cwd=tmp_path, status=2).stderr
    midcourse_command("design", "mine.toml", "--out", "tables", cwd=tmp_path)
    described = as_json("inspect", "tables/exact.mct", cwd=tmp_path)
    assert (described["scenario"], described["states"], described["final_tick"]) == ("mine", ["x", "v"], 300)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "nhro"], "Did you mean nrho"),
        (["run", "cart", "--trials", "0"], "trials = 0"),
        (["run", "cart", "--law", "exakt"], "Did you mean exact"),
        (["run", "cart", "--resume"], "--out"),
        (["run", "cart", "--report", "no/such/folder.html"], "no folder"),
        (["inspect", "absent.mct"], "absent.mct"),
        (["sweep", "cart", "--set", "errors.process"], "needs a key and its values"),
        (["replay", "cart", "--trial", "-1"], "trial = -1"),
    ],
)
def test_bad_arguments_get_status_two_and_a_message(words, message, tmp_path):
    done = midcourse_command(*words, "--json", status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("below", "trials", "status", "verdict"),
    [(1, 1000, 0, "met"), (1, 50, 1, "too few trials"), (1e-4, 1000, 1, "not met")],
)
def test_the_exit_status_is_the_verdict(tmp_path, below, trials, status, verdict):
    requirement = f"[requirements]\nsquared_miss = {{ below = {below}, probability = 0.99 }}\n"
    (tmp_path / "a.toml").write_text(example_paths()["cart"].read_text() + requirement)
    assert (
        f"Requirements: {verdict}."
        in midcourse_command("run", tmp_path / "a.toml", "--trials", trials, status=status).stdout
    )


def test_replay_gives_the_trial_that_the_campaign_flew(tmp_path):
    trials = as_json("run", "nrho", "--trials", 300, "--seed", 5, "--law", "filtered")["laws"]["filtered"]["trials"]
    words = ["replay", "nrho", "--law", "filtered", "--seed", 5, "--trial", trials["worst"][0]]
    history = as_json(*words, "--csv", tmp_path / "a.csv", "--samples", 10)
    assert history["squared_miss"] == trials["squared_miss"]["max"]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["true_x"]) for row in rows] == [state[0] for state in history["truth"]]
    assert "fix" in midcourse_command(*words).stdout


def test_a_sweep_keeps_its_other_points_when_one_fails():
    words = [
        "sweep",
        "cart",
        "--trials",
        300,
        "--set",
        "errors.process=0.01,-1,0.1",
        "--set",
        "offsets.initial=[1, 0],[0, 1]",
    ]
    points = as_json(*words, status=2)["points"]
    assert ["result" in point for point in points] == [True, True, False, False, True, True]
    assert "errors.process" in points[2]["error"]
    alone = midcourse.run(midcourse.load("cart", {"errors.process": 0.1, "offsets.initial": [0, 1]}), trials=300)
    assert points[5]["result"]["laws"] == alone.to_dict()["laws"]
    assert "█" in midcourse_command(*words, status=2).stdout


def test_ctrl_c_stops_a_campaign_that_would_take_days(tmp_path):
    words = [*COMMAND, "run", "cart", "--trials", str(10**12), "--out", tmp_path]
    hear_it = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background inherits deafness to it
    running = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=hear_it)
    try:
        while running.poll() is None and not list(tmp_path.glob("*/trials-*")):
            time.sleep(0.05)
        running.send_signal(signal.SIGINT)
        assert "Traceback" not in running.communicate(timeout=60)[1]
    finally:
        running.kill()
    assert running.returncode == 130


def test_help_loads_no_heavy_library():
    heavy = {"numpy", "scipy", "casadi", "pint", "pydantic", "plotly"}
    script = f"import sys, midcourse.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_every_public_name_can_be_imported():
    assert all(getattr(midcourse, name).__doc__ for name in midcourse.__all__)


@pytest.mark.parametrize(
    "words",
    [["run", "--trials", "50"], ["replay", "--trial", "0"], ["sweep", "--trials", "50", "--set", "simulation.seed=1"]],
    ids=lambda words: words[0],
)
def test_a_reader_that_leaves_costs_no_file_and_changes_no_status(tmp_path, words):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *words, "cart", "--report", tmp_path / "a.html"], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert (tmp_path / "a.html").stat().st_size > 10**6


def test_output_that_cannot_be_stored_is_an_error_but_costs_no_file(tmp_path):
    with open("/dev/full", "w") as full:
        words = [*COMMAND, "replay", "cart", "--trial", "0", "--json", "--csv", tmp_path / "a.csv"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, (tmp_path / "a.csv").exists()) == (2, True)
    assert "No space left" in done.stderr


def on_a_terminal(*words):
    ours, theirs = os.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *words], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    return shown.decode()


@pytest.mark.parametrize(
    ("command", "line"),
    [("design", 'description = "{}"'), ("nonlinearity", 'name = "{}"'), ("design", '"{}" = 1')],
    ids=["styled", "plain", "error"],
)
def test_no_control_character_of_a_file_reaches_the_terminal(tmp_path, command, line):
    cart = example_paths()["cart"].read_text()
    (tmp_path / "a.toml").write_text(line.format(r"a\u001b]0;b\u0007\u009b\u202e") + cart[cart.index("\n[model]") :])
    shown = on_a_terminal(command, tmp_path / "a.toml")
    assert r"a\x1b]0;b\x07\x9b\u202e" in shown
    assert "\x1b[1m" in shown or line.startswith('"')  # our own bold type still does


def test_a_replays_csv_gives_the_age_of_a_late_fix(tmp_path):
    text = example_paths()["cart"].read_text().replace("[errors]", "[errors]\nnavigation = { latency = 0.2 }")
    (tmp_path / "late.toml").write_text(text)
    midcourse_command("replay", "late.toml", "--trial", 0, "--csv", "trial.csv", cwd=tmp_path)
    rows = [row for row in csv.DictReader((tmp_path / "trial.csv").read_text().splitlines()) if row["fix_x"]]
    assert [float(row["time"]) - float(row["age_fix"]) for row in rows] == pytest.approx([1, 2])
