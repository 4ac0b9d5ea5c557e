"""What engineers report for each movement at a signal, from measured SUMO runs."""

from sumo_queue.network.hcm import level_of_service
from sumo_queue.network.movements.delay import MovementDelay, Period, movement_delays
from sumo_queue.network.movements.reserve import Reserve, signal_reserves
from sumo_queue.network.movements.table import MovementFigures, movement_figures

__all__ = [
    "MovementDelay",
    "MovementFigures",
    "Period",
    "Reserve",
    "level_of_service",
    "movement_delays",
    "movement_figures",
    "signal_reserves",
]
