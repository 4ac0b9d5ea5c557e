"""Whether a signal's lights are as safe as today's. docs/safety.md gives the reasons."""

from sumo_queue.signals.safety.comparison import Fault, Safety, TakingTurns, lasting, sentences
from sumo_queue.signals.safety.differences import UNLOADABLE, UNVERIFIED
from sumo_queue.signals.safety.standard import (
    LONGEST_HOLD,
    LONGEST_WAIT,
    SHORTEST_GREEN,
    SHORTEST_STAGE,
    Clearances,
    clearances,
)

__all__ = [
    "LONGEST_HOLD",
    "LONGEST_WAIT",
    "SHORTEST_GREEN",
    "SHORTEST_STAGE",
    "UNLOADABLE",
    "UNVERIFIED",
    "Clearances",
    "Fault",
    "Safety",
    "TakingTurns",
    "clearances",
    "lasting",
    "sentences",
]
