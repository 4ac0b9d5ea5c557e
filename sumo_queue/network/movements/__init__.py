"""What engineers report for each movement at a signal, from measured SUMO runs."""

from sumo_queue.network.movements.delay import MovementDelay, Period, movement_delays
from sumo_queue.network.movements.table import MovementFigures, level_of_service, movement_figures

__all__ = [
    "MovementDelay",
    "MovementFigures",
    "Period",
    "level_of_service",
    "movement_delays",
    "movement_figures",
]
