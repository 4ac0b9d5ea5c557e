"""Signal timing for SUMO scenarios, from analytic queueing models and few simulations."""
