import gzip
import shutil
from pathlib import Path

import pytest
from builders import CROSS_FLOWS, CROSS_PHASES, contents, logic, plain_sumo, rows_of, run_here, write_config

from sumo_queue.errors import InputError
from sumo_queue.scenario import limits, load
from sumo_queue.scenario.installation import missing_library
from sumo_queue.signals.sumo_time import parse_time


def declared(name, codec=None):
    def save(text):
        body = text.partition("?>")[2] if text.startswith("<?xml") else text
        return f'<?xml version="1.0" encoding="{name}"?>\n{body}'.encode(codec or name)

    return save


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "utf-16": declared("UTF-16"),
    "utf-16 big-endian, no mark": declared("UTF-16", "utf-16-be"),
    "utf-16 that still declares utf-8": lambda text: text.encode("utf-16"),
    "latin-1": declared("ISO-8859-1"),
    "cp1252": declared("windows-1252"),
    "cp1252 that still declares utf-8": declared("UTF-8", "cp1252"),
    "gbk": declared("GBK"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzipped utf-16": lambda text: gzip.compress(declared("UTF-16")(text)),
    "blank first line": lambda text: b"\n" + declared("UTF-8")(text),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_files_are_saved_changes_nothing(cross, form):
    net = cross / "test.net.xml"
    net.write_text(net.read_text(encoding="utf-8").replace('"WC', '"Süd').replace(" WC_", " Süd_"), "utf-8")
    program = logic('20 GGgrrrGGgrrr name="grün"', *CROSS_PHASES[1:], offset=5)
    config = write_config(cross, CROSS_FLOWS.replace("WC", "Süd"), program, end=120)
    plain = load(config)
    expected = run_here(plain, measure=True)
    for path in cross.iterdir():
        path.write_bytes(SAVED[form](path.read_text(encoding="utf-8")))
    scenario = load(config)
    assert (scenario.roads, scenario.programs) == (plain.roads, plain.programs)
    assert scenario.programs[0].phases[0].name == "grün"
    run = run_here(scenario, measure=True)
    assert rows_of(run) == rows_of(expected)
    assert ("Süd", "CE") in run.traffic.routes


def test_paths_with_spaces_accents_and_commas(cross, tmp_path):
    expected = plain_sumo(write_config(cross, CROSS_FLOWS, end=120), 1)
    folder = shutil.copytree(cross, tmp_path / "Köln, Süd 100%")
    (folder / "sub dir").mkdir()
    (folder / "test.rou.xml").rename(folder / "sub dir" / "früh, spät.rou.xml")
    (folder / "test.net.xml").rename(folder / "my net.xml")
    config = write_config(
        folder, None, name="é, a", end=120, net_file="my%20net.xml", route_files="sub dir\\früh, spät.rou.xml"
    )
    assert rows_of(run_here(load(config))) == rows_of(expected)
    routes = str(folder / "sub dir" / "früh, spät.rou.xml")
    assert rows_of(run_here(load(net=folder / "my net.xml", routes=routes, end="0:02:00"))) == rows_of(
        expected
    )


def test_clock_times_synonyms_and_other_spellings_of_options(cross, monkeypatch):
    write_config(cross, CROSS_FLOWS)
    monkeypatch.setenv("MY_ROUTES", "test.rou.xml")
    config = cross / "odd.sumocfg"
    config.write_text(
        '<sumoConfiguration><input><n v="test.net.xml"/><routes value="${MY_ROUTES}"/></input>'
        '<b>0:00:30</b><e value="0:0:02:00"/><scale value="2"/></sumoConfiguration>'
    )
    scenario = load(config)
    assert (scenario.name, scenario.begin, scenario.end) == ("odd", 30, 120)
    assert rows_of(run_here(scenario)) == rows_of(plain_sumo(config, 1))


@pytest.mark.parametrize(("text", "seconds"), [("7:30:00", 27000), ("1:00:00:01.5", 86401.5), (" 1e2 ", 100)])
def test_times(text, seconds):
    assert parse_time(text) == seconds


def test_arguments_replace_the_configs_options(cross):
    config = write_config(cross, CROSS_FLOWS, logic(*CROSS_PHASES, offset=9), end=300)
    scenario = load(config, additional=[], begin=10, end=50)
    assert (scenario.begin, scenario.end, scenario.programs[0].offset) == (10, 50, 0)


def test_nothing_is_written_beside_the_users_files(cross, tmp_path):
    """The config is in a folder of its own, and it and its files all ask for outputs."""
    (cross / "parts").mkdir()
    (cross / "parts" / "more.xml").write_text(
        f'<additional><laneAreaDetector id="b" lane="WC_0" pos="5" length="50" file="{cross}/e2.xml"/>'
        '<include href="data.xml"/></additional>'
    )
    (cross / "parts" / "data.xml").write_text('<additional><edgeData id="c" file="edges.xml"/></additional>')
    (cross / "parts" / "slow.xml").write_text('<vss><step time="20" speed="5"/></vss>')
    actuated = logic(*CROSS_PHASES, kind="actuated").replace(
        "</", f'<param key="file" value="{cross}/tls.xml"/></'
    )
    additional = f"""{actuated}
        <inductionLoop id="a" lane="WC_0" pos="9" period="30" file="e1.xml"/>
        <timedEvent type="SaveTLSStates" source="C" dest="{cross}/states.xml"/>
        <calibrator id="d" edge="CS" pos="9" output="{cross}/calibrator.xml"/>
        <variableSpeedSign id="e" lanes="WC_0" file="parts/slow.xml"/>
        <include href="parts/more.xml"/>"""
    ssm = f'<param key="has.ssm.device" value="true"/><param key="device.ssm.file" value="{cross}/ssm.xml"/>'
    write_config(cross, f'<vType id="DEFAULT_VEHTYPE">{ssm}</vType>{CROSS_FLOWS}', additional)
    (tmp_path / "configs").mkdir()
    config = write_config(
        tmp_path / "configs",
        None,
        net_file="../scenario/test.net.xml",
        route_files="../scenario/test.rou.xml",
        additional_files="../scenario/test.add.xml",
        end=100,
        summary="summary.xml",
        log="log.txt",
        save_state__times=50,
        device__rerouting__output=cross / "weights.xml",
    )
    before = contents(tmp_path)
    run = run_here(load(config), measure=True)
    assert contents(tmp_path) == before
    assert rows_of(run) == rows_of(plain_sumo(config, 1))
    assert len(contents(tmp_path)) > len(before) + 8


def test_entities_are_expanded(cross):
    expected = plain_sumo(config := write_config(cross, CROSS_FLOWS, end=100), 1)
    (cross / "flows.part").write_text(CROSS_FLOWS.replace('"300"', '"&last;"'))
    (cross / "test.rou.xml").write_text(
        '<!DOCTYPE routes [<!ENTITY last "300"><!ENTITY flows SYSTEM "flows.part">]><routes>&flows;</routes>'
    )
    assert rows_of(run_here(load(config))) == rows_of(expected)


LAUGHS = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
BAD_ROUTES = {
    "is empty": b"",
    "line 2: malformed XML": b"<routes>\n<flow></routes>",
    "no demand": b"<routes><vType id='a'/></routes>",
    "damaged gzip": gzip.compress(b"<routes/>")[:-9],
    "includes itself": b'<routes><include href="../scenario/test.rou.xml"/></routes>',
    r"gone\.xml does not exist": b'<routes><include href="gone.xml"/></routes>',
    "built from other entities": f'<!DOCTYPE r [<!ENTITY e0 "ha">{LAUGHS}]><r a="&e9;"/>'.encode(),
    "expand past the limit": f'<!DOCTYPE r [<!ENTITY e "{"a" * 50000}">]><r a="{"&e;" * 50000}"/>'.encode(),
    "includes itself, through": b'<!DOCTYPE r [<!ENTITY e SYSTEM "test.rou.xml">]><r>&e;</r>',
    "nested over": b"<a>" * 200,
    "over the limit of 7": b'<routes><flow id="f" from="WC" to="CE" end="1e8" period="9"/></routes>',
}


@pytest.mark.parametrize("message", BAD_ROUTES)
def test_a_bad_file_is_refused_with_its_cause(cross, message):
    config = write_config(cross, "")
    (cross / "test.rou.xml").write_bytes(BAD_ROUTES[message])
    with pytest.raises(InputError, match=message):
        load(config)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"net_file": None}, "names no net-file"),
        ({"net_file": "test.rou.xml"}, "not a SUMO network"),
        ({"net_file": "."}, "not a file"),
        ({"begin": "7:30"}, "begin '7:30' is not a time"),
        ({"end": "nan"}, "not a time"),
        ({"begin": 50, "end": 50}, "not after the begin"),
        ({"step_length": 0}, "step-length"),
        ({"begin": 1, "b": 2}, "set twice"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(cross, options, message):
    with pytest.raises(InputError, match=message):
        load(write_config(cross, CROSS_FLOWS, **options))


def test_a_network_given_as_the_config_says_how_to_give_it(cross):
    with pytest.raises(InputError, match="with -n"):
        load(cross / "test.net.xml")


def test_includes_that_multiply_are_refused(cross, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INCLUDES", 200)
    for k in range(15):
        (cross / f"{k}.xml").write_text("<a>" + f'<include href="{k + 1}.xml"/>' * 10 * (k < 14) + "</a>")
    with pytest.raises(InputError, match="limit of 200 includes"):
        load(write_config(cross, CROSS_FLOWS, '<include href="0.xml"/>'))


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_FILE_BYTES", 10**6, "after unzipping"),
        ("MAX_TAG_BYTES", 10**6, "a tag"),
        ("MAX_LANES", 7, "7 lanes"),
    ],
)
def test_limits(cross, monkeypatch, limit, value, message):
    config = write_config(cross, "")
    (cross / "test.rou.xml").write_bytes(gzip.compress(b"<routes><!--" + b" " * 10**7, 1))
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        load(config)


def test_a_file_changed_after_loading_is_noticed(cross):
    scenario = load(write_config(cross, CROSS_FLOWS, end=60))
    write_config(cross, CROSS_FLOWS + "\n", end=60)
    with pytest.raises(InputError, match="changed since"):
        run_here(scenario)


def test_a_missing_system_library_is_named():
    log = "ImportError: libGL.so.1: cannot open shared object file: No such file or directory"
    assert "library libGL.so.1" in missing_library(log)
    assert missing_library("Error: unknown edge") is None


def test_sumo_home_is_known_when_the_variable_is_unset(cross, monkeypatch):
    monkeypatch.delenv("SUMO_HOME", raising=False)
    tables = "${SUMO_HOME}/data/emissions/PHEMlight"
    scenario = load(write_config(cross, CROSS_FLOWS, phemlight_path=tables))
    assert Path(scenario.inputs.options["phemlight-path"]).is_dir()
