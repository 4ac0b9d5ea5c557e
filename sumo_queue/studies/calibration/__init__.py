"""Fitting the cyclic model to what SUMO measured."""
