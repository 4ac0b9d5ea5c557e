"""One queue through a demand peak (Taylor and Heydecker): moments, distributions and exact references."""

from sumo_queue.queueing.peak.diffusion import kobayashi
from sumo_queue.queueing.peak.distribution import exponential_normal, peak_queue
from sumo_queue.queueing.peak.markov import peak_markov
from sumo_queue.queueing.peak.moments import peak_moments
from sumo_queue.queueing.peak.profile import Peak, PeakMoments, PeakQueue
from sumo_queue.queueing.peak.steady import equilibrium, nested_geometric, pollaczek_khinchin

__all__ = [
    "Peak",
    "PeakMoments",
    "PeakQueue",
    "equilibrium",
    "exponential_normal",
    "kobayashi",
    "nested_geometric",
    "peak_markov",
    "peak_moments",
    "peak_queue",
    "pollaczek_khinchin",
]
