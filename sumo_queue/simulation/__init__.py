"""Running SUMO: the TraCI push, replications, workers and the store of finished runs."""

from sumo_queue.simulation.folder import lock_folder
from sumo_queue.simulation.push import apply_plan
from sumo_queue.simulation.runner import Runner, open_runner
from sumo_queue.simulation.runs import Day, QueueTrace, Request, Run, Traffic, Trips, VehicleMix, seeds

__all__ = [
    "Day",
    "QueueTrace",
    "Request",
    "Run",
    "Runner",
    "Traffic",
    "Trips",
    "VehicleMix",
    "apply_plan",
    "lock_folder",
    "open_runner",
    "seeds",
]
