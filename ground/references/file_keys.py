"""`reference.csv`: what a plain table of states does not say of itself."""

from dataclasses import replace
from typing import Annotated, Any

from midcourse.ground.inputs.fields import keyword
from midcourse.ground.inputs.section import Section, mistake
from midcourse.ground.trajectories.columns import DAY_COUNTS, LENGTHS_KM, SPEEDS_KM_S, TIMES_S, TableKeys
from midcourse.ground.trajectories.epochs import SCALES, read_epoch

EXAMPLES = {
    "centre": "earth",
    "frame": "EME2000",
    "time_scale": "UTC",
    "length_unit": "km",
    "speed_unit": "km/s",
    "time_unit": "s",
    "epoch": "2026-04-03T06:00:00 UTC",
}


class CsvSection(Section):
    """Each key is needed only if the table's header does not say it."""

    centre: str | None = None
    frame: str | None = None
    time_scale: Annotated[str, keyword(*map(str.lower, SCALES))] | None = None
    length_unit: Annotated[str, keyword(*LENGTHS_KM)] | None = None
    speed_unit: Annotated[str, keyword(*SPEEDS_KM_S)] | None = None
    time_unit: Annotated[str, keyword(*TIMES_S, *DAY_COUNTS)] | None = None
    epoch: Any = None
    columns: tuple[str, ...] | None = None

    def for_reader(self) -> TableKeys:
        """The same, as the reader takes them."""
        scale, date = self.time_scale and self.time_scale.upper(), None
        if self.epoch is not None:
            try:
                epoch = read_epoch(self.epoch, scale)
            except ValueError as error:
                raise mistake("reference.csv.epoch", str(error), str(self.epoch)) from None
            if scale not in (None, epoch.scale):
                raise mistake("reference.csv.epoch", f"is not in the table's time scale, {scale}.", str(self.epoch))
            scale, date = epoch.scale, (epoch.day, epoch.second)
        return replace(TableKeys(**dict(self)), time_scale=scale, epoch=date)
