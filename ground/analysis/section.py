"""The `[nonlinearity]` section."""

from typing import Annotated

from midcourse.ground.inputs.fields import NOT_NEGATIVE, POSITIVE, Number, Time, keyword, whole_number
from midcourse.ground.inputs.section import Section

HIGHEST_ORDER = 10
MOST_TIMES = 1000


class Nonlinearity(Section):
    """What `midcourse nonlinearity` measures. Without `radius` or `times` it chooses them."""

    of: Annotated[str, keyword("flow", "dynamics")] = "flow"
    order: Annotated[int, whole_number(3, HIGHEST_ORDER)] = 4  # m
    radius: Annotated[Number, POSITIVE] | None = None  # α
    times: tuple[Annotated[Time, NOT_NEGATIVE], ...] | None = None
