"""Scenarios that many tests share. Tests must not change their files."""

import shutil

import builders
import pytest

from sumo_queue.examples import write_example


@pytest.fixture(scope="session")
def arterial(tmp_path_factory):
    """The config of the paper's arterial at medium demand, cut to 600 s."""
    config = write_example("arterial", tmp_path_factory.mktemp("arterial"))
    short = config.with_name("short.sumocfg")
    short.write_text(config.read_text(encoding="utf-8").replace("4500", "600"), encoding="utf-8")
    return short


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """The config of `builders.town`."""
    return builders.town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def _cross_net(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cross")
    builders.cross_net(folder)
    return folder


@pytest.fixture
def cross(_cross_net, tmp_path):
    """A folder of the test's own that holds `builders.cross_net`, ready for `builders.write_config`."""
    return shutil.copytree(_cross_net, tmp_path / "scenario")
