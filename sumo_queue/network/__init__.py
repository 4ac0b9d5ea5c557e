"""Lanes as queues: capacities, service rates, turning shares and corridors."""
