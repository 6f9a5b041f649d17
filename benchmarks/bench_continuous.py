"""Trials under continuous control, beside the same examples in the first release. It needs this project's Git history.

Each version flies in a process of its own, in turns, so that a drift in the machine's speed falls on both.
"""

import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

from timing import best_time

RELEASE = "a530c5c"
FLIGHTS = {"closed-loop-landing": ("map", 1024), "reentry": ("third", 256)}  # the law, and the trials
TURNS = 5


def serve() -> None:
    """For each example that a line names, print the time of a trial and the mean squared miss."""
    try:
        from midcourse.api.designing import design_one, trial_plan
        from midcourse.sim.trials.simulator import Simulator
    except ImportError:  # they were elsewhere in the release
        from midcourse.api import design_one, trial_plan
        from midcourse.sim.simulator import Simulator

    simulators = {name: Simulator(trial_plan(design_one(name, law))) for name, (law, _) in FLIGHTS.items()}
    for name in map(str.strip, sys.stdin):
        simulator, trials, flown = simulators[name], FLIGHTS[name][1], []
        time = best_time(lambda: flown.append(simulator.fly(0, 0, trials)), 1)  # noqa: B023
        print(time / trials, flown[0]["squared_miss"].mean(), flush=True)


def unpack_release(folder: Path) -> None:
    """Lay the release's folders out as the package `midcourse`."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True, check=True
    )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release")
    (folder / "release" / "app").rename(folder / "midcourse")
    for name in ("c_kernels", "examples", "flight", "ground", "sim"):
        (folder / "release" / name).rename(folder / "midcourse" / name)


def started(*first_paths: str) -> subprocess.Popen:
    paths = [*first_paths, str(Path(__file__).parent)]
    program = f"import sys; sys.path[:0] = {paths}; import bench_continuous; bench_continuous.serve()"
    return subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def turn(server: subprocess.Popen, name: str) -> tuple[float, ...]:
    print(name, file=server.stdin, flush=True)
    return tuple(map(float, server.stdout.readline().split()))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(Path(folder))
        with started() as today, started(folder) as release:
            for name in FLIGHTS:
                turns = [(turn(today, name), turn(release, name)) for _ in range(TURNS)]
                (ours, miss), (theirs, their_miss) = map(min, zip(*turns, strict=True))
                times = f"{1e3 * ours:.2f} ms against {1e3 * theirs:.2f} ms in {RELEASE}: {theirs / ours:.1f} times"
                print(f"{name}: {times}; mean squared misses {miss:.6g} and {their_miss:.6g}")


if __name__ == "__main__":
    main()
