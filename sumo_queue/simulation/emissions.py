"""Carbon dioxide and fuel, by SUMO's emission model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sumo_queue.scenario.installation import run_tool
from sumo_queue.simulation.folder import computed_once
from sumo_queue.simulation.outputs import TripTable, held_outside
from sumo_queue.simulation.runs import Trips

#: Handing out the devices by chance would shift the draws of other devices, and so change trips.
OPTIONS = {
    "device.emissions.probability": "1",
    "device.emissions.deterministic": "true",
    "emissions.volumetric-fuel": "false",
}


def with_emissions(
    table: TripTable, step: float, classes: Mapping[str, str], options: Mapping[str, str]
) -> Trips:
    """The trips, also charged for idling while they wait to enter, or starving a road would look clean.

    `classes` has each vehicle type's emission class.
    """
    trips, waited = table.trips, held_outside(table.trips.entry_wait, step)
    model = tuple(f"--{name}={value}" for name, value in options.items() if name.startswith("phemlight-"))
    rates = np.zeros((len(trips.types), 2))
    for kind in np.unique(trips.type[waited > 0]).tolist():
        name = classes[trips.types[kind]]
        kept = Path.cwd().parent / f"idling-{name.encode().hex()}"
        rates[kind] = computed_once(kept, partial(_idling, name, model))
    co2, fuel = (table.emitted.T + rates[trips.type].T * waited).round(3)
    return replace(trips, co2=co2, fuel=fuel)


def _idling(emission_class: str, model: tuple[str, ...]) -> tuple[float, float]:
    """Grams a second at a standstill. TraCI tells this only for a vehicle that is on the road."""
    at_rest = [f"--{quantity}-{bound}=0" for quantity in "vas" for bound in ("min", "max")]
    table = Path("idling.csv").absolute()
    run_tool("emissionsMap", [f"--emission-class={emission_class}", *at_rest, *model, "-o", table.name])
    milligrams = dict(line.split(";")[-2:] for line in table.read_text(encoding="utf-8").split())
    return float(milligrams["CO2"]) / 1000, float(milligrams["fuel"]) / 1000
