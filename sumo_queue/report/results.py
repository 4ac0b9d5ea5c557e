"""A study's folder of results."""

from __future__ import annotations

import filecmp
import itertools
import json
import shutil
import warnings
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.report.figures.cdf import cdf
from sumo_queue.report.figures.charts import png
from sumo_queue.report.files import records
from sumo_queue.report.files.movements import write_movements
from sumo_queue.report.files.timing_sheets import write_evaluation_sheets, write_optimization_sheets
from sumo_queue.report.pages.calibration import calibration_page
from sumo_queue.report.pages.plans import evaluation_page, optimization_page
from sumo_queue.simulation import lock_folder
from sumo_queue.simulation.store import RESULT_FILES, check_folder
from sumo_queue.writing import write_atomic, write_error

if TYPE_CHECKING:
    from sumo_queue.studies.calibrate import Calibration
    from sumo_queue.studies.demand.result import Demand
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization
    from sumo_queue.studies.predict.result import Prediction


def write_results(
    result: Optimization | Evaluation | Calibration | Prediction | Demand, folder: str | PathLike[str]
) -> list[Path]:
    """Write the files that the command writes, and return their paths.

    All are made before any is put in place. Different results already there move to a subfolder.
    """
    # By name, so that evaluating a plan does not import the compiled models.
    write = _WRITERS.get(type(result).__name__)
    if write is None:
        raise InputError(f"write_results takes the result of a study, not a {type(result).__name__}.")
    folder = Path(folder)
    with lock_folder(folder):
        check_output(folder, result.scenario.inputs.paths if hasattr(result, "scenario") else result.inputs)
        draft = folder / ".sumo-queue.draft"
        try:
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            write(result, draft)
            _set_aside(folder, draft)
            return [(draft / name).replace(folder / name) for name in RESULT_FILES if (draft / name).exists()]
        except OSError as error:
            raise write_error(folder, error) from error
        except SumoQueueError as error:
            raise type(error)(str(error).replace(str(draft), str(folder))) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def check_output(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder that holds the inputs or the user's own files, unless our results are already there."""
    if not _holds_results(folder):
        check_folder(folder, inputs)


def _write_optimization(result: Optimization, folder: Path) -> None:
    result.plan.write(folder / "plan.add.xml")
    if result.proposal != result.plan:
        result.proposal.write(folder / "proposal.add.xml")
    records.write_history(folder / "history.csv", result)
    _write_comparison(result, folder)
    write_optimization_sheets(result, folder)
    write_atomic(folder / "report.html", optimization_page(result))
    write_atomic(folder / "result.json", records.to_json(records.optimization_record(result)))


def _write_evaluation(result: Evaluation, folder: Path) -> None:
    _write_comparison(result, folder)
    write_evaluation_sheets(result, folder)
    write_atomic(folder / "report.html", evaluation_page(result))
    write_atomic(folder / "result.json", records.to_json(records.evaluation_record(result)))


def _write_calibration(result: Calibration, folder: Path) -> None:
    result.parameters.write(folder / "calibration.json")
    write_atomic(folder / "report.html", calibration_page(result))
    write_atomic(folder / "result.json", records.to_json(records.calibration_record(result)))


def _write_prediction(result: Prediction, folder: Path) -> None:
    # Only a prediction needs pandas.
    from sumo_queue.report.files.prediction import write_prediction

    write_prediction(result, folder)


def _write_demand(result: Demand, folder: Path) -> None:
    from sumo_queue.report.files.demand import write_demand

    write_demand(result, folder)


def _write_comparison(result: Optimization | Evaluation, folder: Path) -> None:
    if comparison := result.comparison:
        write_movements(folder / "movements.csv", result.scenario.roads, comparison)
        records.write_replications(folder / "replications.csv", comparison)
        write_atomic(folder / "cdf.png", png(cdf(comparison)))


_WRITERS: dict[str, Callable[[Any, Path], None]] = {
    "Optimization": _write_optimization,
    "Evaluation": _write_evaluation,
    "Calibration": _write_calibration,
    "Prediction": _write_prediction,
    "Demand": _write_demand,
}


def _holds_results(folder: Path) -> bool:
    try:
        return "sumo-queue" in json.loads((folder / "result.json").read_bytes())["versions"]
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _set_aside(folder: Path, draft: Path) -> None:
    """Keep another study's results, or a plan edited by hand, instead of overwriting them."""
    old = [folder / name for name in reversed(RESULT_FILES) if (folder / name).exists()]
    if all(
        (draft / path.name).exists() and filecmp.cmp(path, draft / path.name, shallow=False) for path in old
    ):
        return
    earlier = next(path for k in itertools.count(1) if not (path := folder / f"earlier-{k}").exists())
    earlier.mkdir()
    for path in old:
        path.rename(earlier / path.name)
    warnings.warn(f"{folder} held different results. They are now in {earlier}.", stacklevel=3)
