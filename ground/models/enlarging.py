"""A model with uncertain quantities as further states."""

from collections.abc import Sequence
from dataclasses import replace

import casadi

from midcourse.ground.inputs.units import RATE
from midcourse.ground.models.model import Model, Parameter, symbols_for
from midcourse.ground.models.uncertain import THRUST_SCALE, UncertainState
from midcourse.ground.numerics.symbolic import function_of


def enlarged_model(model: Model, states: Sequence[UncertainState]) -> Model:
    """The states follow the model's own. Each rate of decay is one more constant, so changing it compiles nothing."""
    layout = replace(
        model.layout,
        states=(*model.layout.states, *(each.name for each in states)),
        uncertain=tuple(each.dimension for each in states),
    )
    decays = {f"{each.name}.decay": Parameter(1 / each.time_constant, RATE) for each in states if each.wanders}
    larger = replace(model, layout=layout, constants={**model.constants, **decays}, uncertain=tuple(states))
    symbols = symbols_for(layout, model.rates.nnz_in(3) + len(decays))
    felt, decay = larger.felt(symbols), iter(casadi.vertsplit(symbols.parameters[len(model.constants) :, 0]))
    changes = [-next(decay) * value if each.wanders else 0 for each, value in larger.uncertain_symbols(symbols)]
    rates = model.rates(*felt)
    if layout.mass is not None:  # an uncertain acceleration burns nothing
        thrust = larger.with_uncertainty(1, symbols, THRUST_SCALE) * symbols.control
        rates[layout.mass] = model.rates(*felt._replace(control=thrust))[layout.mass]
    return replace(
        larger,
        rates=function_of(symbols, [casadi.vertcat(rates, *changes)]),
        definitions=model.definitions_over(symbols, felt),
    )
