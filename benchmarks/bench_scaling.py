"""How a campaign's time and memory grow: with trials, cores, workers, events and states; and the time to a result."""

import os
import subprocess
import sys
import tempfile
import time

from bench_trials import time_of_trial
from distributed import Client, LocalCluster
from timing import best_time

import midcourse
from midcourse.api.designing import design_one, trial_plan

# The operating system's own figure for a child starts from its parent's, so the command reports its peak itself.
_REPORTING = """import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr))
from midcourse.cli import main
main()"""


def command(*words, **environment):
    """The wall time and the peak memory of one command."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _REPORTING, *words], capture_output=True, check=True, env=os.environ | environment
    )
    return time.perf_counter() - start, int(done.stderr.split()[-1]) / 1024


def first_result():
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (command("run", "nrho", MIDCOURSE_CACHE=cache)[0] for _ in range(4))
    print(f"midcourse run nrho: {cold:.1f} s with an empty cache, then {min(warm):.2f} s")
    print(f"midcourse --help: {command('--help')[0]:.2f} s")


def memory():
    small, large = (command("run", "nrho", "--law", "robust", "--trials", str(trials))[1] for trials in (10**6, 10**7))
    print(f"peak memory: {small:.0f} MB at a million trials, {large:.0f} MB at ten million: {large / small:.3f} times")


def flying_time(trials, **options):
    marks = []
    midcourse.run(
        "nrho",
        laws="robust",
        trials=trials,
        progress=lambda work, _: marks.append((work, time.perf_counter())),
        **options,
    )
    return marks[-1][1] - max(when for work, when in marks if not work.startswith("Flying"))


def cores_and_workers(trials=20_000_000):
    flying_time(1)
    one, two = (flying_time(trials, jobs=jobs) for jobs in (1, 2))
    print(f"{trials} trials: {one:.1f} s on one thread, {two:.1f} s on two: {one / two:.2f} times")
    times = []
    for workers in (1, 2):
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            flying_time(500_000, client=client)  # the workers import midcourse
            times.append(flying_time(trials, client=client))
    print(f"{trials} trials: {times[0]:.1f} s on one worker, {times[1]:.1f} s on two: {times[0] / times[1]:.2f} times")


def chain(masses):
    """Masses in a row on nonlinear springs, pushed at one end."""
    places, speeds = ([f"{letter}{index}" for index in range(masses)] for letter in "xv")
    padded = ["0", *places, "0"]
    forces = [f"{padded[i]} - 2 * {padded[i + 1]} + {padded[i + 2]} - {padded[i + 1]}^3" for i in range(masses)]
    return {
        "model": {
            "type": "custom",
            "states": places + speeds,
            "controls": ["u"],
            "rates": [*speeds, forces[0] + " + u", *forces[1:]],
        },
        "reference": {"type": "coast", "state": [0.5] * masses + [0] * masses, "duration": 10},
        "schedule": {"tick": 0.01, "navigation": {"per_arc": 4}, "burns": {"after_navigation": 0.1}},
        "errors": {"initial": 1e-5, "navigation": 1e-7, "process": 1e-7},
        "law": {"robust": {"type": "robust", "filter": "none", "control_weight": 1e-3}},
    }


def sizes():
    pairs = {
        "ten times the events of nrho": (
            "nrho",
            midcourse.load(
                "nrho", {"schedule.navigation.every": "0.045 period", "schedule.burns.after_navigation": "1 h"}
            ),
        ),
        "60 states in place of 6": (chain(3), chain(30)),
    }
    for title, pair in pairs.items():
        usual, large = (time_of_trial(trial_plan(design_one(each, "robust")), 2**15)[0] for each in pair)
        print(f"{title}: {1e6 * large:.1f} µs a trial against {1e6 * usual:.2f} µs: {large / usual:.1f} times")


def designs():
    print(f"choosing the times of nrho-best-times: {best_time(lambda: midcourse.design('nrho-best-times'), 1):.0f} s")


if __name__ == "__main__":
    for measure in (first_result, memory, cores_and_workers, sizes, designs):
        measure()
