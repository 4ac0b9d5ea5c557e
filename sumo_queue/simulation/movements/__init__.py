"""Measuring a run at its signals: each vehicle's control delay and stops."""
