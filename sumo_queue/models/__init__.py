"""Models that predict a plan's queues and trip time."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError

if TYPE_CHECKING:
    from sumo_queue.models.base import QueueModel
    from sumo_queue.models.parameters import Parameters
    from sumo_queue.network import QueueNetwork

DEFAULT_MODEL = "cyclic"
#: `none` leaves the search with its fitted quadratic alone.
MODELS = (
    "cyclic",
    "transient-joint",
    "transient-published",
    "stationary-joint",
    "stationary-marginal",
    "none",
)


def check_model(name: object) -> None:
    if name not in MODELS[:-1]:
        raise InputError(f"There is no queueing model {name!r}. Choose from {', '.join(MODELS[:-1])}.")


def make_model(name: str, network: QueueNetwork, parameters: Parameters | None = None) -> QueueModel:
    """The model of that name. Only its own module is imported, since each loads compiled code."""
    check_model(name)
    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    model: QueueModel = getattr(module, name.title().replace("-", ""))(network, parameters)
    return model
