import pandas as pd
import pytest
from builders import CROSS_FLOWS, plain_sumo, retimed, write_config

import sumo_queue as sq


def test_each_trip_is_written_and_adds_up_to_its_replication(cross, tmp_path):
    config = write_config(cross, CROSS_FLOWS, end=100)
    scenario = sq.load(config)
    result = sq.evaluate(scenario, {"new": retimed(scenario)}, replications=2, warmup=20, trips=True, jobs=1)
    sq.write_results(result, tmp_path / "out")
    trips, runs = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("trips", "replications"))
    means = trips.groupby(["plan", "seed"], sort=False).delay.mean()
    assert list(means.index) == list(zip(runs.plan, runs.seed, strict=True))
    assert means.to_numpy() == pytest.approx(runs.delay)
    first = trips[(trips.plan == "present") & (trips.seed == runs.seed[0])]
    plain = {row["id"]: float(row["duration"]) for row in plain_sumo(config, runs.seed[0])}
    assert dict(zip(first.id, first.duration, strict=True)).items() < plain.items()
    with pytest.raises(sq.InputError, match="trips=True"):
        sq.evaluate(scenario, replications=1, jobs=1).trips()
