"""`[uncertain.NAME]`: a quantity that each trial draws, and that the flight module is not told."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from midcourse.ground.inputs import units
from midcourse.ground.inputs.fields import Duration, keyword, not_negative, read_list, read_quantity
from midcourse.ground.inputs.section import Context, KeyMistake, Section, mistake, named_among, suggestion, tidy
from midcourse.ground.inputs.units import RATIO, Dimension, dimension_of
from midcourse.ground.models.model import Model
from midcourse.ground.models.uncertain import ACCELERATION, PARAMETER, SENSOR, THRUST_SCALE, UncertainState
from midcourse.ground.sensors.sensor import SensorSection

MOST_UNCERTAIN_STATES = 64
_WIDEST_LOGARITHM = 3.0  # a sigma of 15 was surely meant in per cent


class _Subject(NamedTuple):
    """What a quantity acts on."""

    kind: str
    owner: str
    components: Mapping[str, Dimension]  # by their labels


class UncertainSection(Section):
    """An `[uncertain.NAME]` section. `sigma` can be read only when it is known what it is of."""

    of: str | None = None
    sigma: Any
    distribution: Annotated[str, keyword("normal", "gaussian", "uniform", "lognormal")] = "normal"
    time_constant: Duration | None = None

    @model_validator(mode="after")
    def _process_is_gaussian(self) -> Self:
        if self.time_constant is not None and self.distribution == "uniform":
            raise KeyMistake("distribution", "cannot stand beside time_constant, whose process is Gaussian.", "uniform")
        return self

    def states(
        self, name: str, model: Model, sensors: Mapping[str, SensorSection], context: Context
    ) -> tuple[UncertainState, ...]:
        """One for each component whose sigma is not zero."""
        key = f"uncertain.{name}"
        subject = self._subject(name, model, sensors)
        if self.distribution == "lognormal" and subject.kind in (SENSOR, ACCELERATION):
            advice = 'multiplies a value, and this quantity has none of its own. Use "normal" or "uniform".'
            raise mistake(f"{key}.distribution", advice, "lognormal")
        labels, dimensions = list(subject.components), list(subject.components.values())
        if self.distribution == "lognormal":
            dimensions = [RATIO]

        def size(index: int, value: object) -> float:
            return self._size(value, dimensions[index], subject, model, context)

        try:
            is_list = isinstance(self.sigma, list | tuple | np.ndarray) and subject.kind in (SENSOR, ACCELERATION)
            sizes = (
                read_list(self.sigma, size, labels) if is_list else [size(at, self.sigma) for at in range(len(labels))]
            )
        except KeyMistake as error:
            raise mistake(f"{key}.sigma[{error.key}]", str(error), error.value) from None
        except ValueError as error:
            raise mistake(f"{key}.sigma", str(error), self.sigma) from None
        return tuple(
            UncertainState(
                name=f"{name}.{label}" if len(labels) > 1 else name,
                quantity=name,
                kind=subject.kind,
                owner=subject.owner,
                component=index,
                dimension=dimensions[index],
                size=sizes[index],
                distribution=self.distribution,
                time_constant=self.time_constant or math.inf,
            )
            for index, label in enumerate(labels)
            if sizes[index]
        )

    def _subject(self, name: str, model: Model, sensors: Mapping[str, SensorSection]) -> _Subject:
        word = name if self.of is None else self.of.strip()
        group, dot, member = word.partition(".")
        is_parameter = self.of is None and name in model.constants
        if tidy(word) in (ACCELERATION, THRUST_SCALE) and not is_parameter:
            if not model.layout.controls:
                raise mistake(f"uncertain.{name}.of", "acts through the controls, and the model has none.", word)
            on_each = dict.fromkeys(model.layout.controls, units.ACCELERATION)
            return _Subject(tidy(word), "", on_each if tidy(word) == ACCELERATION else {"": RATIO})
        if dot and tidy(group) == SENSOR:
            if (sensor := named_among(member, sensors)) is None:
                raise mistake(f"uncertain.{name}.of", f"names no [sensor]. {suggestion(member, sensors)}", word)
            channels = sensors[sensor].channels(model, model.symbols(), f"sensor.{sensor}")
            dimensions = {each.name: each.dimension or RATIO for each in channels}
            return _Subject(SENSOR, sensor, dimensions)
        parameter = member.strip() if dot and tidy(group) == PARAMETER else word
        if parameter not in model.constants:
            choices = [*model.constants, *(f"sensor.{each}" for each in sensors), ACCELERATION, THRUST_SCALE]
            if self.of is None:
                advice = "is no parameter of the model, so it needs the key of, which says what is uncertain."
                raise mistake(f"uncertain.{name}", f"{advice} {suggestion(word, choices)}")
            raise mistake(
                f"uncertain.{name}.of", f"is nothing that can be uncertain. {suggestion(word, choices)}", word
            )
        return _Subject(PARAMETER, parameter, {"": model.constants[parameter].dimension})

    def _size(self, value: object, dimension: Dimension, subject: _Subject, model: Model, context: Context) -> float:
        is_share, is_factor = dimension_of(value) is RATIO, self.distribution == "lognormal"
        if subject.kind == PARAMETER and (is_share or is_factor) and not model.constants[subject.owner].value:
            raise ValueError(f'is a share of {subject.owner}, which is zero. Give a "normal" sigma in its own unit.')
        if subject.kind == PARAMETER and is_share and not is_factor:
            return not_negative(read_quantity(value, RATIO, context)) * abs(model.constants[subject.owner].value)
        if is_share and subject.kind in (SENSOR, ACCELERATION):
            raise ValueError("is a share, but there is no nominal value to take it of. Give it in its own unit.")
        is_authors = subject.kind == SENSOR or (subject.kind == PARAMETER and context.layout.units is None)
        if dimension is RATIO and is_authors and not is_factor:  # only the value's own unit can say what it is
            dimension = dimension_of(value) or RATIO
        size = not_negative(read_quantity(value, dimension, context))
        if is_factor and size > _WIDEST_LOGARITHM:
            raise ValueError(f'is a ratio here, and is over the limit of {_WIDEST_LOGARITHM:g}. Is it meant as "%"?')
        return size
