"""Writes the validation page: each paper's published numbers beside those that midcourse gives now."""

import sys
from pathlib import Path

import numpy as np

import midcourse

HEAD = """# Validation

Each paper's published numbers, beside those of the shipped examples. `make validation` works them out and writes this
page. The tests also compare the methods with independent calculations, and with SciPy, FilterPy, python-control,
heyoka, DACEyPy and Ipopt.
"""


def jenson():
    yield "Jenson (2022), *Stochastic Optimal Control to Minimize State Uncertainty*"
    robust, lqr = (law.trials for law in midcourse.run("asteroid-month", trials=20_000).laws.values())
    yield (
        "Table 4.5: mean delta-v of `robust`, mm/s",
        "5.42",
        f"{1e3 * robust.delta_v_m_s.mean:.2f}",
        "Updates at ninths of each arc",
    )
    yield (
        "Table 4.5: trials that `lqr` loses",
        "34 %",
        f"{lqr.failed / lqr.count * 100:.0f} %",
        "The paper flew 1,000 trials",
    )
    robust, lqr = (law.trials for law in midcourse.run("nrho", laws=["robust", "lqr"], trials=10_000).laws.values())
    unknown = "Not reproduced: the paper gives its schedule only as a picture. The order of the laws holds."
    yield "Table 4.3: mean squared miss of `robust`", "2.30e-10", f"{robust.squared_miss.mean:.2e}", unknown
    yield "Table 4.3: that of `lqr`", "1.75e-09", f"{lqr.squared_miss.mean:.2e}", "As above"
    lower, upper = midcourse.design("asteroid-bounds", laws="cautious").laws["cautious"].design.cost_bounds
    yield (
        "Section 5.4: gap between the cost bounds",
        "6 %",
        f"{100 * (upper / lower - 1):.1f} %",
        "With the [corrected algorithms](../internals/gain-methods.md#cost-bounds)",
    )
    term = midcourse.nonlinearity("kepler-nonlinearity").points[0].terms[0]
    yield "Table 6.3: nonlinearity of orbit B in elements", "1.016e-03", f"{term:.3e}", ""
    for name, printed, why in (("transfer", "4.24", "We have not found why"), ("phasing", "1.20", "")):
        reference = midcourse.design(midcourse.load(f"bennu-{name}", {"reference.energy_weight": 1e6})).reference
        yield f"Chapter 2: delta-v of the least-energy {name}, cm/s", printed, f"{100 * reference.delta_v_m_s:.2f}", why


def di_lizia():
    yield (
        "Di Lizia and others (2014), "
        "*High order optimal control of space trajectories with uncertain boundary conditions*"
    )
    landing = midcourse.run("lunar-landing", trials=200)
    table = landing.laws["third"].table
    cost, gravity = landing.reference.cost * table.length_m**2 / table.time_s**3, table.length_m / table.time_s**2
    why = f"The printed figure is the cost over surface gravity, which here gives {cost / gravity:.1f}"
    yield "Cost of the lunar landing, m²/s³", "1124.3", f"{cost:.1f}", why
    worst = landing.laws["third"].trials.position_miss_m.max
    yield (
        "Worst miss of its order-3 map, m",
        "0.05",
        f"{worst:.3f}",
        "Of 200 trials; most of ours is from holding the control for 0.1 s",
    )
    transfer = midcourse.design("earth-mars")
    table = transfer.laws["third"].table
    cost = transfer.reference.cost * table.length_m**2 / table.time_s**3
    yield (
        "Cost of the Earth-Mars transfer, m²/s³",
        "1.48390e13",
        f"{cost:.4f}",
        "The printed figure has a slip of units",
    )


def mccrate():
    yield "McCrate (2010), *Higher-Order Methods for Determining Optimal Controls and Their Sensitivities*"

    def listed(values, digits):
        return ", ".join(f"{value:.{digits}f}" for value in values)

    costate = midcourse.design("detumble", laws="penalty").laws["penalty"].design.initial_costate
    yield "Eq. 3.14: costates of the detumbling", "-1510.39, 2939.99, 13053.78", listed(costate, 2), ""
    transfer = midcourse.design("planar-transfer")
    changes = {
        name: listed(law.design.initial_costate - transfer.reference.initial_costate, 8)
        for name, law in transfer.laws.items()
    }
    yield (
        "Table 4.3: change of costates by the implicit function",
        "0.04082757, 0.00181435, 0.04089652",
        changes["map"],
        "",
    )
    why = "Differs in the seventh place, for a reason that we have not found"
    yield "Table 4.3: by the perturbed HJB equation", "0.04082751, 0.00181448, 0.04089636", changes["feedback"], why
    bank = np.degrees(midcourse.design("reentry").reference.initial_control[0])
    yield (
        "First bank angle of the re-entry, degrees",
        "147.0",
        f"{bank:.1f}",
        "With ε = 0.72512, fitted to this angle in place of the printed ε",
    )


def hudson():
    yield "Hudson and others (2017), *Iterative model and trajectory refinement for orbital trajectory optimization*"
    raising = midcourse.design("orbit-raising", laws="accelerated")
    why = "With the printed weights. The printed costs fit a much harder penalty on the radius."
    yield "Optimal cost of the orbit raising", "3033", f"{raising.reference.cost:.0f}", why
    yield "Its cost by refinement", "3072", f"{raising.laws['accelerated'].design.cost:.0f}", "As above"


def peng():
    yield (
        "Peng and others (2014), "
        "*Optimal nonlinear feedback control of spacecraft rendezvous with finite low thrust between libration orbits*"
    )
    even = {"schedule.navigation.closing": None, "schedule.navigation.shortest": None, "law.replan.thrust_reserve": 0}
    for title, changes, why in (
        ("with 100 even updates", even, "Not reproduced: the unmodelled Moon acts over the last gap"),
        (
            "with updates that close in, and a thrust reserve",
            {},
            "See [re-planning](../guides/replanning.md#arriving-accurately)",
        ),
    ):
        trials = (
            midcourse.run(midcourse.load("halo-rendezvous", changes), laws="replan", trials=20).laws["replan"].trials
        )
        yield f"Worst miss in 20 trials {title}, m", "under 4", f"{float(f'{trials.position_miss_m.max:.3g}'):g}", why


def page():
    lines = [HEAD]
    for paper in (jenson, di_lizia, mccrate, hudson, peng):
        title, *rows = paper()
        lines += [f"## {title}\n", "| Quantity | Published | midcourse | Note |", "| --- | --- | --- | --- |"]
        lines += [*(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
