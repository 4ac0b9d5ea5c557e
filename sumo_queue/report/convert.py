"""`convert`, whose product is a folder: the conversion, and then its files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.report.results import check_output, write_results
from sumo_queue.studies.convert import conversion
from sumo_queue.studies.convert.result import Conversion
from sumo_queue.writing import StrPath


def convert(
    source: StrPath | None = None,
    *,
    net: StrPath | None = None,
    output: StrPath | None = None,
    additional: StrPath | Iterable[StrPath] = (),
    mapping: StrPath | None = None,
    unlock: bool = False,
) -> Conversion:
    """Turn a UTDF model into a scenario, or a timing sheet for the network `net` into signal programs.

    With `net`, a model's timings and volumes are put on that network. With no `source`, the result is a
    timing sheet to fill in. `mapping` is a file that settles ambiguous junctions, and `unlock` lets plans
    retime the controllers that the model locks. The files are written to `output`, if that is given.
    """
    if not isinstance(unlock, bool):
        raise InputError(f"unlock is True or False, not {unlock!r}.")
    several = isinstance(additional, Iterable) and not isinstance(additional, str)
    more = [_path(path, "additional") for path in (additional if several else [additional])]  # type: ignore[union-attr]
    given = {"source": source, "net": net, "mapping": mapping, "output": output}
    sheet, network, table, folder = (
        None if path is None else _path(path, name) for name, path in given.items()
    )
    if folder:
        check_output(folder, filter(None, (sheet, network, table, *more)))
    result = conversion(sheet, network, more, table, unlock=unlock)
    if folder:
        write_results(result, folder)
    return result


def _path(given: object, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} is a path, not a {type(given).__name__}.")
    return Path(given)
