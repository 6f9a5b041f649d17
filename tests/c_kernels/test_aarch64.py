"""The simulator's C and the Taylor algebra's on aarch64, under QEMU. .ci/integration runs these."""

import re

import numpy as np
import pytest
from emulated import COMPILER, EMULATOR, Emulated, address_of
from exports import EVIDENCE, need, need_runtime
from numpy.testing import assert_allclose

import midcourse
from midcourse.api.designing import design_one, trial_plan
from midcourse.c_kernels import build
from midcourse.flight.code import FLAGS as FLIGHT_FLAGS
from midcourse.ground.expansions.model_flow import ModelFlow
from midcourse.ground.numerics.taylor import algebra, polynomials
from midcourse.ground.numerics.taylor import kernel as taylor
from midcourse.sim.trials import c_plan, kernel
from midcourse.sim.trials.simulator import Simulator

FLIGHTS = {
    "flow maps and a filter": ("nrho", "filtered", False),
    "integrated, with faults": ("nrho-faults", "gated", True),
    "continuous, with events and uncertain air": ("aerocapture", "guided", False),
}
TAYLOR_FUNCTIONS = ["taylor_run", "taylor_compose", "taylor_evaluate", "taylor_integrate"]


@pytest.fixture(autouse=True)
def tools():
    if not EVIDENCE:
        pytest.skip("emulation is slow, so .ci/integration runs it")
    need(EMULATOR)
    need_runtime(COMPILER, "-static")


@pytest.mark.parametrize(("example", "law", "integrate"), FLIGHTS.values(), ids=FLIGHTS)
def test_the_simulator_flies_the_same_trials(example, law, integrate, tmp_path, monkeypatch):
    plan = trial_plan(design_one(example, law), integrate)
    here = Simulator(plan).fly(0, 0, 21)
    module, library, files = plan.table.code.load(), kernel.load_kernel(plan), kernel.kernel_files(plan)
    files["sim_config.h"] = re.sub(r"SIM_LANES \d+", "SIM_LANES 2", files["sim_config.h"])
    callbacks = {name: address_of(module.ffi, getattr(module.lib, name)) for name in c_plan._FLIGHT_FUNCTIONS.values()}
    units = (files, kernel.FLAGS), (plan.table.code.files(), FLIGHT_FLAGS)
    emulated = Emulated(library, ["sim_fly"], units, monkeypatch, tmp_path, callbacks)
    c_plan._started_module.cache_clear()
    there = Simulator(plan).fly(0, 0, 21)
    assert emulated.calls == 1 and there.arrived.all()
    assert there.counters.tolist() == here.counters.tolist()
    assert_allclose(there["delta_v"], here["delta_v"], rtol=1e-6)
    assert_allclose(there.miss, here.miss, rtol=0, atol=1e-6 * np.abs(here.miss).max())
    assert_allclose(there.outputs, here.outputs, rtol=1e-8)


def test_the_taylor_algebra_gives_the_same_flow_and_its_inverse(tmp_path, monkeypatch):
    model, state = midcourse.load("nrho").model, np.array([1.022, 0, -0.182, 0, -0.103, 0])
    offsets = 1e-4 * np.random.default_rng(0).standard_normal((11, 6))

    def worked_out():
        flow = ModelFlow(model).expand(state, 0.0, 0.5, 4, 1e-12)
        changes = flow - flow.value
        return flow.coefficients, flow(offsets), changes.inverse()(changes(offsets))

    here, library = worked_out(), taylor.kernel()
    units = [(build.sources("taylor"), taylor._FLAGS)]
    emulated = Emulated(library, TAYLOR_FUNCTIONS, units, monkeypatch, tmp_path)
    for made_before in (algebra._tables_of, polynomials._operation):
        made_before.cache_clear()
    there = worked_out()
    assert emulated.calls >= 6
    for own, other in zip(here, there, strict=True):
        assert_allclose(other, own, rtol=0, atol=1e-10 * np.abs(own).max())
    assert_allclose(there[2], offsets, rtol=0, atol=1e-12)
