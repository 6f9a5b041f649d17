"""An importer's side of an FMU, by the names of its variables, on top of FMPy."""

import fmpy
import numpy as np
from fmpy.fmi3 import FMU3Slave


class Master:
    """One instance of the FMU that is unpacked in `folder`. `log` gathers its messages."""

    def __init__(self, folder, *, events=False, early_return=False, token=None):
        self.description = fmpy.read_model_description(folder)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.tick = float(self.description.defaultExperiment.stepSize)
        self.events, self.log, self.time = events, [], 0.0
        self.fmu = FMU3Slave(
            guid=token or self.description.guid,
            unzipDirectory=folder,
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        self.fmu.instantiate(eventModeUsed=events, earlyReturnAllowed=early_return, logMessage=self._note)

    def _note(self, _environment, _status, _category, message):
        self.log.append(message.decode())

    def __getitem__(self, name):
        """One variable's value, or an array of a group's."""
        if name not in self.variables:
            return np.array([self[member] for member in self.members(name)])
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def members(self, group):
        return [name for name in self.variables if name.startswith(f"{group}.")]

    def set(self, values):
        for name, value in values.items():
            if name in self.variables:
                variable = self.variables[name]
                getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [np.asarray(value).item()])
            else:
                self.set(dict(zip(self.members(name), value, strict=True)))

    def start(self, inputs=None, *, time=0.0, stop=None):
        self.time = time
        self.fmu.enterInitializationMode(startTime=time, stopTime=stop)
        self.set(inputs or {})
        self.fmu.exitInitializationMode()
        if self.events:
            self._end_event()
        return self

    def step(self, end, inputs=None):
        """Step towards the time `end`, and then set the inputs of the time that was reached.

        `inputs` may be a function, of nothing, which can read the outputs there.
        """
        needs_event, _, self.returned_early, self.time = self.fmu.doStep(self.time, end - self.time)
        if needs_event:
            self.fmu.enterEventMode()
        self.set(inputs() if callable(inputs) else inputs or {})
        if needs_event:
            self._end_event()

    def _end_event(self):
        again, _, _, _, has_next, next_event = self.fmu.updateDiscreteStates()
        assert not again
        self.next_event = next_event if has_next else None
        self.fmu.enterStepMode()
