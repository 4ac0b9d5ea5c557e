"""Queueing mathematics on arrays."""

from sumo_queue.queueing.peak import Peak, peak_markov, peak_moments, peak_queue
from sumo_queue.queueing.turn_lane_chain import turn_lane, turn_lane_limit

__all__ = ["Peak", "peak_markov", "peak_moments", "peak_queue", "turn_lane", "turn_lane_limit"]
