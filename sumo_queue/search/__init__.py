"""Simulation-based optimisation: an analytic model proposes designs, and paired SUMO runs choose among them.

`loop.py` joins the parts. Start there.
"""
