"""The model that sees red and green."""

from sumo_queue.models.cyclic.model import Cyclic
from sumo_queue.models.parameters import Parameters, read_parameters

__all__ = ["Cyclic", "Parameters", "read_parameters"]
