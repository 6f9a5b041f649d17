"""The table format and the Python handle on the C flight module. Importing this loads neither SciPy nor CasADi."""

from midcourse.flight.handle import Command, Estimate, Flight, Residual
from midcourse.flight.status import Status
from midcourse.flight.table import Table

__all__ = ["Command", "Estimate", "Flight", "Residual", "Status", "Table"]
