"""Workers, with real crashes, hangs and kills."""

import contextlib
import subprocess
import sys
import tempfile
import threading

import psutil
import pytest
from builders import CROSS_FLOWS, is_alive, rows_of, run_here, sumo_workers, wait_until, write_config

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario import Plan, load
from sumo_queue.scenario.installation import sumo_home
from sumo_queue.simulation import Request, open_runner, worker

#: A scenario that takes minutes, so that a run can be caught in the middle.
LONG = '<flow id="f" from="WC" to="CE" end="600000" period="5"/>'


def is_simulating(process):
    with contextlib.suppress(psutil.Error):
        return any(file.path.endswith("trips.xml") for file in process.open_files())


def test_runs_come_back_in_order_with_no_port_and_no_process_left(arterial):
    scenario, done = load(arterial, end=150), []
    with open_runner(scenario, jobs=2) as runner:
        runs = runner.run([Request(Plan(), seed) for seed in (3, 1, 3, 2)], lambda: done.append(1))
        workers = sumo_workers()
        assert len(workers) == runner.jobs == 2
        assert not [socket for process in workers for socket in process.net_connections()]
        assert not [m for m in workers[0].memory_maps() if "llvmlite" in m.path or "pandas" in m.path]
    assert len(done) == 4
    assert [rows_of(run) for run in runs] == [rows_of(run_here(scenario, seed=seed)) for seed in (3, 1, 3, 2)]
    assert not any(map(is_alive, workers))


def test_idle_workers_take_spare_runs(cross):
    first, spare, left = (Request(Plan(), seed) for seed in range(3))
    with open_runner(load(write_config(cross, CROSS_FLOWS, end=30)), jobs=2) as runner:
        runner.spare([spare, left])
        assert [run.seed for run in runner.run([first])] == [0]
        assert (runner.has(spare), runner.has(left)) == (True, False)
        assert [run.seed for run in runner.run([spare])] == [1]


def test_a_crashed_and_then_a_hung_sumo_are_retried(arterial, monkeypatch):
    scenario = load(arterial, end=150)
    with open_runner(scenario, jobs=1) as runner:
        expected = rows_of(runner.run([Request(Plan(), 1)])[0])
        sumo_workers()[0].kill()
        assert rows_of(runner.run([Request(Plan(), 1)])[0]) == expected
        (hung,) = sumo_workers()
        hung.suspend()
        monkeypatch.setattr(worker, "HANG_SECONDS", 0.2)
        # The next process gets the usual time to start.
        threading.Thread(target=lambda: (wait_until(lambda: not is_alive(hung)), monkeypatch.undo())).start()
        assert rows_of(runner.run([Request(Plan(), 1)])[0]) == expected
        assert not is_alive(hung)


def test_a_sumo_that_keeps_crashing_is_reported_with_its_log(cross, monkeypatch):
    monkeypatch.setattr(worker, "ATTEMPTS", 2)

    def crash():
        for _ in range(2):
            (process,) = wait_until(lambda: [p for p in sumo_workers() if is_simulating(p)])
            log = next(file.path for file in process.open_files() if file.path.endswith("sumo.log"))
            with open(log, "a") as file:  # noqa: PTH123
                file.write("last words\n")
            process.kill()
            wait_until(lambda: not is_alive(process))  # noqa: B023

    with open_runner(load(write_config(cross, LONG, step_length=0.1)), jobs=1) as runner:
        threading.Thread(target=crash, daemon=True).start()
        with pytest.raises(SumoQueueError, match=r"(?s)2 times on seed 5: it crashed.*last words"):
            runner.run([Request(Plan(), 5)])


@pytest.mark.parametrize("sumo", [None, sumo_home() / "bin" / "sumo"])
def test_sumos_own_words_and_the_users_file_names_are_passed_on(cross, sumo):
    config = write_config(cross, CROSS_FLOWS, '<busStop id="s" lane="nowhere_0"/>', end=60)
    with open_runner(load(config), jobs=1, sumo=sumo) as runner, pytest.raises(InputError) as raised:
        runner.run([Request(Plan(), 1)])
    assert "nowhere_0" in str(raised.value)
    assert "input-" not in str(raised.value)


def test_an_error_in_the_middle_of_a_run_is_bad_input(cross):
    config = write_config(cross, '<vehicle id="v" depart="30"><route edges="CE WC"/></vehicle>', end=60)
    with (
        open_runner(load(config), jobs=1) as runner,
        pytest.raises(InputError, match="'v' has no valid route"),
    ):
        runner.run([Request(Plan(), 1)])


def test_bad_arguments(arterial):
    for arguments, message in (
        ({"jobs": 0}, "jobs"),
        ({"jobs": "2"}, "whole number"),
        ({"folder": 3}, "output must be a path"),
        ({"scheduler": "foo://x"}, "address|Dask"),
        ({"sumo": "no-such-sumo"}, "no-such-sumo"),
    ):
        with pytest.raises(InputError, match=message), open_runner(load(arterial), **arguments):
            pass


SCRIPT = """
import sys
from sumo_queue.scenario import Plan, load
from sumo_queue.simulation import Request, open_runner
with open_runner(load(sys.argv[1]), jobs=1, sumo=sys.argv[2] or None, folder=sys.argv[3]) as runner:
    runner.run([Request(Plan(), 1)])
"""


@pytest.mark.parametrize("sumo", ["", sumo_home() / "bin" / "sumo"])
def test_a_hard_kill_leaves_no_process_lock_or_scratch(cross, tmp_path, monkeypatch, sumo):
    """The script comes from stdin and has no main guard."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    config, out = write_config(cross, LONG, step_length=0.1), tmp_path / "out"
    with subprocess.Popen([sys.executable, "-", config, sumo, out], stdin=subprocess.PIPE) as parent:
        try:
            parent.stdin.write(SCRIPT.encode())
            parent.stdin.close()
            family = psutil.Process(parent.pid)
            (simulating,) = wait_until(lambda: [p for p in family.children(True) if is_simulating(p)])
            with pytest.raises(InputError, match="Another command"), open_runner(load(config), folder=out):
                pass
            children = family.children(True)
            if sys.platform == "linux":
                simulating.suspend()
        finally:
            parent.kill()
    assert len(children) == 1 + bool(sumo)
    wait_until(lambda: not any(map(is_alive, children)), 20)
    assert list(scratch.iterdir())
    with open_runner(load(config), folder=out):
        pass
    assert not list(scratch.iterdir())
