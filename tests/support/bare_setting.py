import numpy as np

from midcourse.ground.models.execution import no_error
from midcourse.ground.references.reference import Setting


def bare_setting(model):
    """For a reference with no tick and no errors."""
    states, controls = len(model.layout.states), len(model.layout.controls)
    return Setting(model, None, np.zeros(states), no_error(states, controls), np.zeros(controls), 0.0)
