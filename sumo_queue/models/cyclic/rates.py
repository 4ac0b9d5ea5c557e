"""From parameters in seconds and metres to the kernel's arrays in slots and vehicles, and back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sumo_queue.models.cyclic.kernel import Rates, State, Tape
from sumo_queue.models.cyclic.layout import DISPERSION, Layout
from sumo_queue.network.timing import Floats

#: Slots of travel on one lane beyond which a platoon's timing no longer matters.
LONGEST_TRAVEL = 120.0


def kernel_rates(layout: Layout, values: Mapping[str, Floats]) -> Rates:
    travel = layout.travel_time * (1 / values["free_speed"] - DISPERSION) / layout.slot
    return Rates(
        saturation=np.minimum(values["saturation_flow"][layout.way_place] * layout.slot, 1.0),
        gap=values["yield_gap"] / layout.slot,
        storage=np.maximum(layout.metres / values["jam_spacing"], 1.0),
        travel=np.clip(travel, 1.0, LONGEST_TRAVEL),
    )


def lost_times(layout: Layout, values: Mapping[str, Floats]) -> Floats:
    return values["lost_time"][layout.gate_place]


def by_values(
    layout: Layout, values: Mapping[str, Floats], rates: Rates, by_rates: Rates, by_lost_time: Floats
) -> dict[str, Floats]:
    """The chain rule through `kernel_rates` and `lost_times`."""
    by_travel = by_rates.travel * ((rates.travel > 1) & (rates.travel < LONGEST_TRAVEL))
    return {
        "saturation_flow": np.bincount(layout.way_place, by_rates.saturation * (rates.saturation < 1))
        * layout.slot,
        "lost_time": np.bincount(layout.gate_place, by_lost_time).astype(float),
        "yield_gap": by_rates.gap / layout.slot,
        "jam_spacing": -by_rates.storage * (rates.storage > 1) * rates.storage / values["jam_spacing"],
        "free_speed": -by_travel * layout.travel_time / layout.slot / values["free_speed"] ** 2,
    }


def blank_state(layout: Layout, rates: Rates) -> State:
    """An empty network."""
    queues, ring = len(layout.edge), 1 << int(rates.travel.max() + 2).bit_length()
    held, ways = np.zeros(len(layout.wiring.source)), np.zeros(len(rates.saturation))
    return State(np.zeros((ring, queues + 1)), np.zeros((6, queues)), held, ways)


def blank_tape(layout: Layout, slots: int) -> Tape:
    wiring = layout.wiring
    tails = np.zeros((slots + 1, int(wiring.row[-1])))
    tails[:, : wiring.row[2]] = 1
    return Tape(
        tails,
        np.zeros((slots, 7, len(wiring.top))),
        np.zeros((slots, len(wiring.source))),
        np.zeros((slots, 3, len(wiring.green_gate))),
    )
