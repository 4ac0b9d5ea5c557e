"""From parameters in seconds and metres to the kernel's arrays in slots and vehicles, and back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sumo_queue.models.cyclic.kernel import STATE_ROWS, TAPE_ROWS, Rates, State, Tape, padded
from sumo_queue.models.cyclic.layout import DISPERSION, Layout
from sumo_queue.network.timing import Floats, Ints
from sumo_queue.queueing.vectors import WIDTH

#: Slots of travel on one lane beyond which a platoon's timing no longer matters.
LONGEST_TRAVEL = 120.0
#: The storage of the way out, in vehicles.
BOUNDLESS = 1e15


def kernel_rates(layout: Layout, values: Mapping[str, Floats]) -> Rates:
    travel = layout.travel_time * (1 / values["free_speed"][layout.lane_place] - DISPERSION) / layout.slot
    return Rates(
        saturation=padded(np.minimum(values["saturation_flow"][layout.way_place] * layout.slot, 1.0)),
        gap=padded(values["yield_gap"][layout.gap_place] / layout.slot),
        storage=padded(np.maximum(layout.metres / values["jam_spacing"][layout.lane_place], 1.0), BOUNDLESS),
        travel=padded(np.clip(travel, 1.0, LONGEST_TRAVEL), 1.0),
    )


def lost_times(layout: Layout, values: Mapping[str, Floats]) -> Floats:
    return values["lost_time"][layout.gate_place]


def by_values(
    layout: Layout, values: Mapping[str, Floats], rates: Rates, by_rates: Rates, by_lost_time: Floats
) -> dict[str, Floats]:
    """The chain rule through `kernel_rates` and `lost_times`."""
    sizes = len(layout.way_place), len(layout.gap_place), len(layout.edge), len(layout.edge)
    rates, by_rates = (
        Rates(*(x[:n] for x, n in zip(whole, sizes, strict=True))) for whole in (rates, by_rates)
    )
    by_travel = by_rates.travel * ((rates.travel > 1) & (rates.travel < LONGEST_TRAVEL))
    by_storage = by_rates.storage * (rates.storage > 1)

    def at(name: str, places: Ints, slopes: Floats) -> Floats:
        return np.bincount(places, slopes, len(values[name])).astype(float)

    lanes, slot = layout.lane_place, layout.slot
    return {
        "saturation_flow": at(
            "saturation_flow", layout.way_place, by_rates.saturation * (rates.saturation < 1)
        )
        * slot,
        "lost_time": at("lost_time", layout.gate_place, by_lost_time),
        "yield_gap": at("yield_gap", layout.gap_place, by_rates.gap / slot),
        "jam_spacing": -at("jam_spacing", lanes, by_storage * rates.storage) / values["jam_spacing"],
        "free_speed": -at("free_speed", lanes, by_travel * layout.travel_time / slot)
        / values["free_speed"] ** 2,
    }


def blank_state(layout: Layout, rates: Rates) -> State:
    """An empty network."""
    queues, ring = len(rates.travel), int(rates.travel.max()) + 2
    held, ways = padded(0 * layout.wiring.share[0]), np.zeros(len(rates.saturation))
    return State(_empty_tails(layout), np.zeros((ring, queues)), np.zeros((STATE_ROWS, queues)), held, ways)


def blank_tape(layout: Layout, rates: Rates, slots: int) -> Tape:
    shapes = (
        (TAPE_ROWS, len(rates.travel)),
        padded(layout.wiring.share[0]).shape,
        rates.gap.shape,
        rates.saturation.shape,
    )
    tails = np.tile(_empty_tails(layout).astype(np.float32), (slots, 1))
    return Tape(tails, *(np.zeros((slots, *shape), np.float32) for shape in shapes))


def _empty_tails(layout: Layout) -> Floats:
    tails = np.zeros(layout.wiring.start[-1])
    tails[layout.wiring.start[:-1, None] + np.arange(WIDTH)] = 1
    return tails
