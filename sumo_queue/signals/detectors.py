"""The settings of SUMO's detectors, and the lanes that an actuated phase listens to."""

from __future__ import annotations

from collections.abc import Collection

from sumo_queue.signals.program import GREEN, Program

#: SUMO's values for the parameters that a program leaves out.
DEFAULTS = {
    "max-gap": 3.0,
    "detector-gap": 2.0,
    "jam-threshold": -1.0,
    "inactive-threshold": 180.0,
    "detector-length": 20.0,
    "detector-length-leftTurnLane": 20.0,
}


def parameter_value(program: Program, key: str, lane: str = "") -> float:
    """A number among a controller's parameters: a lane's own, the signal's or SUMO's default."""
    try:
        return float(program.parameter(f"{key}:{lane}") or program.parameter(key))
    except ValueError:
        return DEFAULTS[key]


def listens_to(
    program: Program,
    state: str,
    lane: str,
    links: Collection[int],
    *,
    is_alone: bool,
    u_turns: Collection[int] = (),
) -> bool:
    """SUMO ignores a lane whose first vehicle might stand still and hold the green for ever.

    That is a lane that is partly red, or that has a permitted turn which other lanes can pass. Only a turn
    that is never protected, or a U-turn, is let through beside a movement that has priority. With a
    jam-threshold it listens to all these lanes.
    """
    lights = {state[link] for link in links}
    if parameter_value(program, "jam-threshold", lane) > 0:
        return not lights.isdisjoint(GREEN)
    permitted = [link for link in links if state[link] == "g" and link not in u_turns]
    protected_elsewhere = any(phase.state[link] == "G" for phase in program.phases for link in permitted)
    return lights <= set(GREEN) and (is_alone or ("G" in lights and not protected_elsewhere))
