"""A reference of any type for a model with an engine."""

from dataclasses import replace

import numpy as np

from midcourse.flight.arrays import Vector
from midcourse.flight.series import Series
from midcourse.ground.inputs.section import mistake
from midcourse.ground.models.impulses import just_before
from midcourse.ground.models.model import Model
from midcourse.ground.models.powering import at_first_mass
from midcourse.ground.numerics.matrices import fastest_rates
from midcourse.ground.numerics.piecewise import widened
from midcourse.ground.outputs.outputs import combine_outputs
from midcourse.ground.references.reference import Reference, ReferenceSection, Setting

_LONGEST_TURN = 0.5  # radians of the motion during a burn, at which an impulse understates its cost by about 1 %
_LONGEST_SHARE = 0.1  # of the flight


def built_reference(section: ReferenceSection, setting: Setting) -> Reference:
    """A type that knows no mass is found for the motion alone, and the mass follows from its burns."""
    model = setting.model
    if model.engine is None:
        return section.build(setting)
    if section.carries_mass:
        reference = section.build(setting)
    else:
        motion, outputs = at_first_mass(model), setting.outputs
        endings = {} if outputs is None else {name: each for name, each in outputs.events.items() if each.ends}
        alone = replace(setting, model=motion, outputs=combine_outputs({}, endings, motion))
        reference = _with_mass(section.build(alone), model)
    _check_propellant_lasts(reference)
    return replace(reference, warnings=(*reference.warnings, *_long_burn_warnings(reference)))


def _with_mass(reference: Reference, model: Model) -> Reference:
    assert model.engine is not None and reference.controls is None
    engine, impulses, summary = model.engine, reference.impulses, reference.summary

    def mass_at(times: Vector) -> Vector:
        if impulses is None:
            return np.full(len(times), engine.mass)
        spent = np.concatenate([[0.0], np.cumsum(np.linalg.norm(impulses.delta_v, axis=1))])
        return engine.mass_after(spent[np.searchsorted(impulses.times, times, side="right")])

    def carrying(states: Series) -> Series:
        wider = widened(states, states.width + 1)
        wider.coefficients[:, 0, -1] = mass_at((states.starts + states.ends) / 2)  # a burn is always on a knot
        return wider

    return replace(
        reference,
        model=model,
        states=carrying(reference.states),
        summary=replace(
            summary,
            initial_state=model.starting(summary.initial_state),
            final_state=np.append(summary.final_state, mass_at(np.array([summary.duration]))),
        ),
        target=None if reference.target is None else np.append(reference.target, np.nan),
        orbit=reference.orbit and carrying(reference.orbit),
    )


def _check_propellant_lasts(reference: Reference) -> None:
    engine, layout = reference.model.engine, reference.model.layout
    assert engine is not None and layout.mass is not None
    needed, aboard = engine.mass - float(reference.summary.final_state[layout.mass]), engine.mass - engine.dry_mass
    if needed > aboard * (1 + 1e-7):  # an optimum may burn it all, to within its solver's tolerance
        amounts = f"{layout.how_heavy(aboard)} of propellant, and the reference burns {layout.how_heavy(needed)}"
        raise mistake("engine.dry_mass", f"leaves {amounts}.")


def _long_burn_warnings(reference: Reference) -> tuple[str, ...]:
    """A warning for the first planned burn that the engine is too weak to make in an instant."""
    model, impulses = reference.model, reference.impulses
    if impulses is None or model.engine is None:
        return ()
    before, after = reference.states(just_before(impulses.times)), reference.states(impulses.times)
    lasting = (before - after)[:, model.layout.mass] * model.engine.exhaust_speed / model.engine.thrust
    by_state, _ = model.jacobians(impulses.times, before, 0 * impulses.delta_v)
    turns = lasting * fastest_rates(by_state)
    too_long = np.flatnonzero((turns > _LONGEST_TURN) | (lasting > _LONGEST_SHARE * reference.duration))
    if not len(too_long):
        return ()
    time, span = (model.layout.when(each[too_long[0]]) for each in (impulses.times, lasting))
    return (
        f"The planned burn at {time} takes {span} at full thrust, which is too long to count as an impulse. A real one "
        'costs more. For a finite burn, use reference.type = "optimal" with no burns.',
    )
