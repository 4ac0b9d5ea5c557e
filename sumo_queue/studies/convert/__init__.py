"""From the city's own files to SUMO's: a UTDF model, or a timing sheet."""

from __future__ import annotations

from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.sheets.cells import read_sheets
from sumo_queue.sheets.utdf.model import read_model
from sumo_queue.sheets.utdf.tables import is_utdf
from sumo_queue.studies.convert.from_utdf import from_utdf
from sumo_queue.studies.convert.result import Conversion


def conversion(
    source: Path | None, net: Path | None, additional: list[Path], mapping: Path | None, *, unlock: bool
) -> Conversion:
    """All of `sumo_queue.convert` but the writing."""
    models = [sheet for sheet in read_sheets(source) if is_utdf(sheet)] if source else []
    if len(models) > 1:
        raise InputError(f"{source} has UTDF tables on {len(models)} sheets. Save the combined file as one.")
    if models:
        if additional:
            raise InputError("A UTDF model makes a whole scenario, so it takes no additional files.")
        if mapping and net is None:
            raise InputError(
                "A mapping says where the model's junctions are in your network. Give that with -n."
            )
        return from_utdf(read_model(models[0]), net, mapping, unlock=unlock)
    if net is None:
        what = f"{source} is not a UTDF file: it has no section such as [Lanes]. " if source else ""
        raise InputError(f"{what}Give a UTDF file, or a network with -n and its timing sheet.")
    raise InputError("Timing sheets cannot be read yet.")
