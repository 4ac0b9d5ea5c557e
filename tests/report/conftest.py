from dataclasses import replace

import builders
import pytest
from crossings import FLOWS, favouring_main

import sumo_queue as sq

#: One vehicle in the ten minutes turns out of the side road.
RARE = '<trip id="rare" depart="200" from="SC" to="CW"/>'


@pytest.fixture(scope="session")
def shifted(tmp_path_factory):
    """From the names of some plans to an evaluation of them. Plan +15 moves 15 s to the main road."""
    folder = tmp_path_factory.mktemp("shifted")
    builders.cross_net(folder)
    scenario = sq.load(builders.write_config(folder, FLOWS.replace("300", "600") + RARE, end=600))
    plans = {f"{shift:+}": favouring_main(scenario, shift) for shift in (-15, 0, 15, 22)}
    result = sq.evaluate(scenario, plans, replications=6, other_days=3, jobs=1)

    def of(*names):
        comparison, days = (
            replace(each, plans=tuple(map(each.score, names)))
            for each in (result.comparison, result.other_days)
        )
        return replace(result, comparison=comparison, other_days=days)

    return of
