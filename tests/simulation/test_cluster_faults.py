"""What Dask does when workers come and go, against real clusters on loopback."""

import asyncio
import importlib.metadata
import logging
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from builders import CROSS_FLOWS, rows_of, run_here, wait_until, write_config

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario import Plan, load
from sumo_queue.simulation import Request, cluster, open_runner

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

REQUESTS = [Request(Plan(), seed) for seed in range(4)]


def local_cluster(workers, protocol="tcp", **more):
    """Its workers are threads of this process, which start at once."""
    where = {"protocol": protocol, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        silence_logs=logging.CRITICAL,
        **where,
        **more,
    )


@pytest.fixture
def scenario(cross):
    return load(write_config(cross, CROSS_FLOWS, end=60))


class LoseWorkers(distributed.SchedulerPlugin):
    """The scheduler loses the worker on which a run is placed, and another one joins."""

    def __init__(self, local, times):
        self.local, self.times = local, times
        self.lost, self.tasks = set(), []
        local.scheduler.add_plugin(self)

    def transition(self, key, start, finish, *args, **kwargs):
        if key.startswith("run_here") and finish == "processing" and len(self.lost) < self.times:
            address = self.local.scheduler.tasks[key].processing_on.address
            if address not in self.lost:
                self.lost.add(address)
                self.tasks.append(asyncio.ensure_future(self.lose(address)))

    async def lose(self, address):
        await self.local.scheduler.remove_worker(address, stimulus_id="lost")
        self.local.worker_spec.update(self.local.new_worker_spec())
        await self.local


def test_an_adaptive_cluster_starts_from_no_workers(scenario):
    with local_cluster(0) as local:
        local.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1)
        with open_runner(scenario, scheduler=local.scheduler_address) as runner:
            assert runner.jobs == 1
            wait_until(lambda: not local.scheduler.workers)
            (run,) = runner.run(REQUESTS[:1])
    assert rows_of(run) == rows_of(run_here(scenario, Plan(), 0))


def test_the_time_limit_holds_when_the_last_worker_dies_with_a_result(scenario, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.3)
    with ThreadPoolExecutor() as threads, local_cluster(1) as local:
        scheduler = local.scheduler

        async def die_first(keys, **kwargs):
            for address in list(scheduler.workers):
                await scheduler.remove_worker(address, stimulus_id="lost")
            return await scheduler.gather(keys, **kwargs)

        with open_runner(scenario, scheduler=local.scheduler_address) as runner:
            scheduler.handlers["gather"] = die_first
            with pytest.raises(SumoQueueError, match="no worker"):
                threads.submit(runner.run, REQUESTS[:1]).result(timeout=30)


def test_five_lost_workers_cost_no_run(scenario):
    with local_cluster(1) as local, open_runner(scenario, scheduler=local.scheduler_address) as runner:
        plugin = LoseWorkers(local, times=5)
        runs = runner.run(REQUESTS)
    assert len(plugin.lost) == 5
    assert rows_of(runs[3]) == rows_of(run_here(scenario, Plan(), 3))


def test_workers_that_never_finish_a_run_end_the_command(scenario):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(1) as local,
        open_runner(scenario, scheduler=local.scheduler_address) as runner,
    ):
        LoseWorkers(local, times=100)
        with pytest.raises(SumoQueueError, match="keep dying"):
            runner.run(REQUESTS[:1])


def test_each_worker_is_sent_the_inputs_once(scenario):
    with local_cluster(1) as local:
        sent, broadcast = [], local.scheduler.broadcast

        def count(**given):
            sent.extend(given["workers"] or ())
            return broadcast(**given)

        local.scheduler.handlers["broadcast"] = count
        with open_runner(scenario, scheduler=local.scheduler_address) as runner:
            runner.run(REQUESTS[:1])
            # A second worker joins late.
            local.scale(2)
            local.wait_for_workers(2)
            runner.run(REQUESTS)
            assert sorted(sent) == sorted(local.scheduler.workers)
            assert not any(worker.transfer_incoming_log for worker in local.workers.values())
            assert len(list(Path(local.workers[1].local_directory).glob("sumo-queue-*"))) == 1
        assert not list(Path(local.workers[1].local_directory).glob("sumo-queue-*"))


def test_workers_that_all_have_another_sumo_are_refused(scenario, monkeypatch):
    version, ours = importlib.metadata.version, importlib.metadata.version("libsumo")

    def installed(package):
        """Off the main thread, where the workers are, an older SUMO is installed."""
        older = package == "libsumo" and threading.current_thread() is not threading.main_thread()
        return "1.20.0" if older else version(package)

    monkeypatch.setattr(importlib.metadata, "version", installed)
    with (
        local_cluster(1) as local,
        pytest.raises(SumoQueueError, match=f"has SUMO 1.20.0, and this command uses {ours}"),
        open_runner(scenario, scheduler=local.scheduler_address),
    ):
        pass


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make certificates")
def test_tls_works_and_each_fault_in_its_settings_is_named(scenario, tmp_path):
    cert, key, other, other_key = (str(tmp_path / f"{name}.pem") for name in ("a", "a-key", "b", "b-key"))
    for public, private in ((cert, key), (other, other_key)):
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
        subprocess.run([*command, "-out", public, "-keyout", private], capture_output=True, check=True)
    files = {f"tls_{role}_cert": cert for role in ("client", "scheduler", "worker")}
    files |= {name.replace("cert", "key"): key for name in files}
    good = {"tls.ca-file": cert, "tls.client.cert": cert, "tls.client.key": key}

    def run(address, settings):
        settings = {f"distributed.comm.{name}": value for name, value in settings.items()}
        with dask.config.set(settings), open_runner(scenario, scheduler=address) as runner:
            return runner.run(REQUESTS[:1])

    with local_cluster(1, "tls", security=distributed.Security(tls_ca_file=cert, **files)) as local:
        tls = local.scheduler_address
        tcp = tls.replace("tls", "tcp")
        assert len(run(tls, good)) == 1
        for address, settings, error, words in (
            (tls, {}, InputError, "needs a TLS certificate.*ca-file and .*client.cert"),
            (tls, {"tls.ca-file": cert}, InputError, "Set distributed.comm.tls.client.cert in"),
            (tls, good | {"tls.client.cert": f"{cert}.gone"}, InputError, "a.pem.gone, which .*client.cert"),
            (tls, good | {"tls.client.key": other_key}, InputError, "Cannot load the TLS certificate"),
            (tls, good | {"tls.ca-file": other}, SumoQueueError, "same authority"),
            (tcp, {"require-encryption": True}, InputError, "give a tls:// address"),
            (tcp, {}, SumoQueueError, "starts with tls://"),
        ):
            with pytest.raises(error, match=words):
                run(address, settings)
