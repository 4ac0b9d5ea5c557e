"""Lanes as queues: capacities, service rates, turning shares and corridors."""

from sumo_queue.network.build import build_network
from sumo_queue.network.mean_greens import mean_timing
from sumo_queue.network.queues import QueueNetwork
from sumo_queue.network.timing import Timing

__all__ = ["QueueNetwork", "Timing", "build_network", "mean_timing"]
