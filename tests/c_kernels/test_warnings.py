"""All the hand-written C compiles without a warning. `make lint` runs this too."""

import shutil
import subprocess

import pytest

import midcourse
from midcourse.api.designing import design_one
from midcourse.c_kernels import build
from midcourse.sim.trials.kernel import kernel_files
from midcourse.sim.trials.plan import plan_trials

pytestmark = pytest.mark.parametrize("compiler", ["gcc", "clang"])


def assert_clean(compiler, files, folder, *flags):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    for name, text in files.items():
        (folder / name).write_text(text)
    (folder / "unit.c").write_text("".join(f'#include "{name}"\n' for name in sorted(files) if name.endswith(".c")))
    words = [compiler, "-c", "-O1", "-Wall", "-Wextra", "-Wshadow", "-Werror", *flags, "unit.c"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("example", "law"),
    [
        ("nrho", "lqr"),
        ("nrho-ranging", "kalman"),
        ("nrho-ranging", "extended"),
        ("lunar-landing", "third"),
        ("halo-crossing", "replan"),
        ("guided-landing", "replan"),
        ("hops", "iterated"),
    ],
)
def test_flight_c_is_strict_c99(compiler, example, law, tmp_path):
    assert_clean(
        compiler, design_one(example, law).table.code.files(), tmp_path, "-std=c99", "-pedantic", "-Wconversion"
    )


@pytest.mark.parametrize("example", ["nrho-ranging", "lunar-flyby", "cart", "mars-approach", "aerocapture"])
def test_the_simulator_has_no_warning(compiler, example, tmp_path):
    plan = plan_trials(design_one(example, next(iter(midcourse.load(example).laws))))
    assert_clean(compiler, kernel_files(plan), tmp_path, *build.compiler().command[1:])


def test_the_taylor_algebra_has_no_warning(compiler, tmp_path):
    assert_clean(compiler, build.sources("taylor"), tmp_path, *build.compiler().command[1:])
