"""The measure of nonlinearity, its tensors beside heyoka's, the warning's share of a run, and least covariance."""

import time

import heyoka
import numpy as np
from heyoka_loop import three_body_system
from timing import best_time

import midcourse
from midcourse.api.designing import design_one
from midcourse.ground.analysis.nonlinearity import expansions
from midcourse.ground.analysis.validity import linearity_warnings
from midcourse.ground.mission.mission import build_reference
from midcourse.ground.references.least_covariance import CovarianceReference

ORDER = 4  # of the flow, which gives the terms up to τ₅
PAPERS_EIGENVECTOR_S = 3.70  # Jenson's table 6.2, for τ₅
TRIALS = 2000


def heyoka_integrator(mu: float, state: list[float]) -> heyoka.taylor_adaptive_dbl:
    variational = heyoka.var_ode_sys(three_body_system(mu), heyoka.var_args.vars, order=ORDER)
    return heyoka.taylor_adaptive(variational, state, tol=1e-13, compact_mode=True)


def compare_tensors() -> None:
    scenario = midcourse.load("nrho-nonlinearity")
    reference = build_reference(scenario)
    ours = best_time(lambda: expansions(reference, "flow", [reference.duration], ORDER))
    heyoka.llvm_state.set_diskcache_enabled(False)
    started = time.process_time()
    integrator = heyoka_integrator(scenario.model.values[0], reference.summary.initial_state.tolist())
    compiling, start = time.process_time() - started, integrator.state.copy()

    def propagate() -> None:
        integrator.time, integrator.state[:] = 0.0, start
        integrator.propagate_until(reference.duration)

    theirs, tensor = best_time(propagate), midcourse.tensors(scenario, reference.duration, ORDER)[-1]
    last = range(len(start))[integrator.get_vslice(order=ORDER)]
    entries = [tensor[row, *np.repeat(range(6), powers)] for row, *powers in map(integrator.get_mindex, last)]
    gap = np.abs(entries - integrator.state[last]).max() / np.abs(tensor).max()
    print(f"Tensors to order {ORDER} over one NRHO period: midcourse {ours:.3f} s, heyoka {theirs:.3f} s")
    print(f"  {theirs / ours:.1f} times faster, without heyoka's {compiling:.1f} s to compile; they agree to {gap:.0e}")
    whole = best_time(lambda: midcourse.nonlinearity("nrho-nonlinearity"))
    print(f"All nine terms of nrho-nonlinearity, with the orbit and the tensors: {whole:.2f} s")
    print(f"  Jenson reports {PAPERS_EIGENVECTOR_S} s for one eigenvector, on her own machine")


def time_warning() -> None:
    designs = {name: design_one("nrho", name) for name in midcourse.load("nrho").laws}
    run, warning = best_time(lambda: midcourse.run("nrho", jobs=1)), best_time(lambda: linearity_warnings(designs))
    print(f"The warning takes {1e3 * warning:.0f} ms, and adds {warning / (run - warning):.1%} to a run of nrho")


def flown_covariance_cost(overrides: dict[str, object], reference: CovarianceReference) -> float:
    """trace(W·Σ) from nonlinear trials, about their own mean."""
    result = midcourse.run(midcourse.load("bennu-keeping", overrides), trials=TRIALS, per_trial=True)
    variances = np.nanvar(result.laws["open"].per_trial.miss, axis=0)
    return float(reference.problem.covariance_weight * variances @ reference.problem.sigmas**-2.0)


def compare_covariance() -> None:
    started = time.process_time()
    reference = design_one("bennu-keeping", "open").mission.reference
    assert isinstance(reference, CovarianceReference)
    print(f"bennu-keeping designs in {time.process_time() - started:.1f} s")
    coast = {"type": "coast", "state": reference.problem.start, "period": "94.605001 nd", "duration": "4 period"}
    linear = reference.summary.coast_covariance_cost / reference.solution.covariance_cost
    coasting = flown_covariance_cost({"reference": coast}, reference)
    thrusting = flown_covariance_cost({"offsets.duration": "1 period"}, reference)
    print(f"  Its covariance cost is {linear:.0f} times below a coast's by linear analysis")
    print(f"  and {coasting / thrusting:.1f} times in {TRIALS} nonlinear trials")


def main() -> None:
    compare_tensors()
    time_warning()
    compare_covariance()


if __name__ == "__main__":
    main()
