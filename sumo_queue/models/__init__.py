"""Models that predict a plan's queues and trip time."""
