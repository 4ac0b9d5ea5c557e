"""Running SUMO: the TraCI push, replications, workers and the store of finished runs."""

from sumo_queue.simulation.folder import lock_folder
from sumo_queue.simulation.push import apply_plan
from sumo_queue.simulation.runner import Runner, open_runner
from sumo_queue.simulation.runs import Day, Request, Run, Traffic, VehicleMix, seeds

__all__ = [
    "Day",
    "Request",
    "Run",
    "Runner",
    "Traffic",
    "VehicleMix",
    "apply_plan",
    "lock_folder",
    "open_runner",
    "seeds",
]
