import os
import subprocess
import sys

import casadi
import numpy as np
import pytest
from command_line import midcourse_command
from linear_scenarios import drift, simulator_of

import midcourse
from midcourse.c_kernels import build, emit
from midcourse.c_kernels.files import write_atomically
from midcourse.ground.inputs.expressions import FUNCTIONS
from midcourse.ground.numerics.symbolic import function_of, program_of

ANSWER = """
from midcourse.c_kernels.build import load_library
print(load_library({"a.c": "int answer(void) { return 42; }"}, "int answer(void);").lib.answer())
"""


def start(cache):
    environment = os.environ | {"MIDCOURSE_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", ANSWER], stdout=subprocess.PIPE, text=True, env=environment)


def test_editing_a_source_a_header_or_a_flag_never_reuses_a_stale_build():
    def answer(header=1, source=10, flag=100):
        files = {
            "a.h": f"#define A {header}",
            "a.c": f'#include "a.h"\nint answer(void) {{ return A + {source} + F; }}',
        }
        return build.load_library(files, "int answer(void);", [f"-DF={flag}"]).lib.answer()

    assert [answer(), answer(header=2), answer(source=20), answer(flag=200)] == [111, 112, 121, 211]


def test_editing_a_model_never_reuses_a_stale_build_and_a_parameter_needs_none():
    def flown(rate, k):
        simulator = simulator_of(
            drift(
                {
                    "model.rates": ["u", "v"],
                    "model.parameters.k": 0,
                    "truth": {"rates": [rate, "v"], "parameters": {"k": k}},
                }
            )
        )
        return simulator.fly(0, 0, 1).miss[0, 0], simulator._kernel

    (first, one), (second, same), (third, other) = flown("k + u", 1), flown("k + u", 2), flown("k * t + u", 2)
    assert [first, second, third] == pytest.approx([4, 8, 16])
    assert one is same
    assert other is not one


def test_processes_share_a_cache_and_it_heals(tmp_path):
    assert [each.communicate()[0] for each in [start(tmp_path) for _ in range(4)]] == ["42\n"] * 4
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:5000])
    assert start(tmp_path).communicate()[0] == "42\n"
    healed = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert start(tmp_path).communicate()[0] == "42\n"
    assert healed
    assert healed == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file" / "cache").communicate()[0] == "42\n"


def test_a_missing_compiler_gets_a_message_that_says_what_to_install():
    message = midcourse_command("run", "cart", status=3, CC="no-such-compiler").stderr
    assert "apt install" in message and "midcourse[compiler]" in message


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "kept", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*kept"):
        write_atomically(tmp_path / "kept", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_scalar_and_vector_c_agree_with_casadi_on_every_function_and_its_derivative():
    x = casadi.SX.sym("x", 2)
    values = [function(*(x[0] + (name == "acosh"), x[1])[:count]) for name, (count, function) in FUNCTIONS.items()]
    values = casadi.vertcat(*values, *(x[0] ** power for power in (-2.5, -1.5, 0.5, 3, 0.3)), 1 / x[1])
    function = function_of([x], [casadi.vertcat(values, casadi.vec(casadi.jacobian(values, x)))])
    program, lanes = program_of(function), build.compiler().lanes
    source = f"""#include "lanes.h"
        {emit.definition("scalar", program)} {emit.definition("wide", program, emit.VECTOR)}
        void vector(const double *x, double *y) {{
            lanes in[2] = {{spread(x[0]), spread(x[1])}}, out[{function.nnz_out(0)}];
            wide(in, out);
            for (int i = 0; i < {function.nnz_out(0)}; i++) y[i] = out[i][SIM_LANES - 1];
        }}"""
    files = {"lanes.h": build.sources("sim")["lanes.h"], "sim_config.h": f"#define SIM_LANES {lanes}", "a.c": source}
    library = build.load_library(files, "void scalar(double *, double *); void vector(double *, double *);")
    for point in ([0.3, 0.8], [0.9, -0.2]):
        for compiled in (library.lib.scalar, library.lib.vector):
            found = library.ffi.new("double[]", function.nnz_out(0))
            compiled(point, found)
            np.testing.assert_allclose(list(found), function(point).full().ravel(), rtol=1e-13)


def test_the_built_in_models_call_nothing_but_square_roots_in_flight():
    for example in ("nrho", "asteroid-bounds"):
        model = next(iter(midcourse.design(example).laws.values())).table.code.files()["mc_model.c"]
        assert "sqrt(" in model
        assert "pow(" not in model


@pytest.mark.parametrize(("command", "is_optimised"), [("cc", 1), ("cc -O0", 0)])
def test_the_build_is_optimised_unless_cc_has_its_own_level(command, is_optimised, monkeypatch):
    monkeypatch.setenv("CC", command)
    source = "int level(void) {\n#ifdef __OPTIMIZE__\nreturn 1;\n#else\nreturn 0;\n#endif\n}"
    assert build.load_library({"level.c": source}, "int level(void);").lib.level() == is_optimised
