"""Models that predict a plan's queues and trip time."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from sumo_queue.errors import InputError

if TYPE_CHECKING:
    from sumo_queue.models.cyclic import Parameters
    from sumo_queue.models.protocol import QueueModel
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


def make_model(name: str, network: QueueNetwork, parameters: Parameters | None = None) -> QueueModel:
    """The model of that name. Only its own module is imported, since each loads compiled code."""
    if name not in MODELS[:-1]:
        raise InputError(f"There is no queueing model {name!r}. Choose from {', '.join(MODELS[:-1])}.")
    module = import_module(f"{__name__}.{name.replace('-', '_')}")
    if name == "cyclic":
        cyclic: QueueModel = module.Cyclic(network, parameters)
        return cyclic
    if parameters is not None:
        from sumo_queue.models.cyclic.averaged import calibrated_network

        network = calibrated_network(network, parameters)
    model: QueueModel = getattr(module, name.title().replace("-", ""))(network)
    return model
