"""The files of a prediction."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

from sumo_queue.report.files import records
from sumo_queue.report.pages.prediction import prediction_page
from sumo_queue.report.predict_findings import prediction_finding
from sumo_queue.report.tables import write_csv
from sumo_queue.studies.predict import DEMAND_RUNS
from sumo_queue.studies.predict.result import Prediction
from sumo_queue.writing import write_atomic

#: The lanes in result.json. ranking.csv has all.
RECORDED = 20


def write_prediction(result: Prediction, folder: Path) -> None:
    ranking, agreement = result.ranking().reset_index(), result.agreement()
    tables = {"lanes": result.to_frame(), "pairs": result.pairs(), "ranking": ranking}
    tables["distributions"] = result.distributions()
    if result.forecast.joint:
        tables["joint-states"] = result.joint_states()
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", list(table), table.itertuples(index=False))
    write_atomic(folder / "report.html", prediction_page(result))
    record = records.record_head("predict", result, prediction_finding(result)) | {
        "sumo_runs": DEMAND_RUNS + result.settings["verify"],
        "warnings": (*result.scenario.warnings, *result.warnings),
        "worst_lanes": ranking[:RECORDED].to_dict("records"),
        "agreement": agreement and asdict(agreement),
    }
    write_atomic(folder / "result.json", records.to_json(record))
