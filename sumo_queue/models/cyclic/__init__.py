"""The model that sees red and green."""

from sumo_queue.models.cyclic.model import Cyclic

__all__ = ["Cyclic"]
