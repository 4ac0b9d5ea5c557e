import csv
import inspect
import json
import os
import signal
import subprocess
import sys

import builders
import numpy as np
import pytest
from crossings import crossing, favouring_main
from scipy import stats

import sumo_queue as sq
from sumo_queue.cli import main, parse
from sumo_queue.studies.options import OptimizeOptions, takes

COMMAND = [sys.executable, "-m", "sumo_queue"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return crossing(tmp_path_factory.mktemp("crossing"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, check its status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        found, printed = main(list(map(str, arguments))), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def record(folder):
    return json.loads((folder / "result.json").read_bytes(), parse_constant=pytest.fail)


def test_optimize_leaves_a_plan_and_its_evidence(run, config, tmp_path):
    users_files = {path: path.read_bytes() for path in config.parent.iterdir()}
    printed, out = (
        run("optimize", config, "-o", "out", "--budget", 4, "--replications", 6, "-j", 1),
        tmp_path / "out",
    )
    assert printed.out.startswith("The new plan cuts")
    assert "Comparing plans: 12 of 12" in printed.err
    assert printed.out.splitlines()[0] in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "cdf.png").read_bytes().startswith(b"\x89PNG")
    result, history, rows = record(out), table(out / "history.csv"), table(out / "replications.csv")
    assert (result["format"], result["sumo_runs"], result["settings"]["budget"]) == (1, len(history), 4)
    assert [history[0][f"phase{k}:C"] for k in range(4)] == ["27.0", "3.0", "27.0", "3.0"]
    assert not {row["seed"] for row in rows} & {row["seed"] for row in history}
    times = {
        name: [float(row["trip_time"]) for row in rows if row["plan"] == name] for name in ("new", "present")
    }
    test = result["comparison"]["plans"][0]["trip_time_change"]
    assert test["p_value"] == pytest.approx(stats.ttest_rel(times["new"], times["present"]).pvalue, rel=1e-3)
    plain = builders.rows_of(builders.plain_sumo(config, rows[-1]["seed"], "-a", out / "plan.add.xml"))
    assert times["new"][-1] == pytest.approx(np.mean([wait + time for wait, time, _ in plain]), abs=0.01)
    assert {path: path.read_bytes() for path in config.parent.iterdir()} == users_files


def test_a_plan_without_replications_is_called_unproven(run, config, tmp_path):
    printed = run("optimize", config, "-o", "out", "--budget", 1, "--replications", 0, "-j", 1)
    assert printed.out.startswith("The new plan is unproven")
    assert record(tmp_path / "out")["comparison"] is None


def test_a_proposal_that_loses_to_actuated_signals_is_set_aside(run, tmp_path):
    both_ways = "".join(
        f'<flow id="{a}" from="{a}" to="{b}" end="300" period="exp(0.03)"/>'
        for a, b in [("WC", "CE"), ("NC", "CS")]
    )
    config = crossing(tmp_path / "in", "--tls.default-type=actuated", flows=both_ways)
    printed, out = (
        run(
            "optimize", config, "-o", "out", "--control", "fixed", "--budget", 1, "--replications", 8, "-j", 1
        ),
        tmp_path / "out",
    )
    assert printed.out.startswith("The present signals are actuated and do better")
    assert "proposal.add.xml" in printed.out.splitlines()[1]
    assert record(out)["kept_present"]
    assert builders.plain_sumo(config, 1, "-a", out / "plan.add.xml") == builders.plain_sumo(config, 1)
    assert sq.read_plan(out / "proposal.add.xml", sq.load(config)).programs[0].kind == "static"


def test_evaluate_takes_sumos_flags_and_plans_of_one_name(run, config, tmp_path):
    for name, shift in (("a", 15), ("b", -15)):
        (tmp_path / name).mkdir()
        favouring_main(sq.load(config), shift).write(tmp_path / name / "plan.add.xml")
    files = ["-n", config.with_name("test.net.xml"), "-r", config.with_name("test.rou.xml"), "-e", "0:05:00"]
    run("evaluate", "a/plan.add.xml", *files, "-o", "out", "b/plan.add.xml", "--replications", 1, "-j", 1)
    plans = record(tmp_path / "out")["comparison"]["plans"]
    assert [(plan["name"], plan["verdict"]) for plan in plans] == [
        ("a/plan.add.xml", "unclear"),
        ("b/plan.add.xml", "unclear"),
    ]
    assert plans[0]["trip_time"] < plans[1]["trip_time"]


def test_calibrate_writes_a_file_that_optimize_takes(run, config, tmp_path):
    printed = run("calibrate", config, "-o", "fit", "--budget", 8, "-j", 1)
    assert printed.out.splitlines()[0] in record(tmp_path / "fit")["finding"]
    assert "Plan by plan" in (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    flags = ["--calibration", "fit/calibration.json", "--budget", 1, "--replications", 0, "-j", 1]
    run("optimize", config, "-o", "out", *flags)
    assert record(tmp_path / "out")["settings"]["calibration"]


def test_inspect_gives_the_papers_formulas(run, arterial):
    flags = ["--vehicle-length", 6, "--min-gap", 2, "--saturation-flow", 2000, "--skip", "J2"]
    found = json.loads(run("inspect", arterial, "--json", *flags).out)
    lane = next(lane for lane in found["lanes"] if lane["id"] == "2_0")
    assert lane["capacity"] == (lane["length"] + 2) // 8
    assert lane["service_rate"] == pytest.approx(2000 * 27 / 60)
    assert lane["flow"] == pytest.approx(700, rel=0.25)
    assert lane["load"] == pytest.approx(lane["flow"] / 900, abs=1e-3)
    assert ["2_0", "6_0", "12_0", "16_0", "20_0"] in found["corridors"]
    assert [len(signal["adjustable"]) for signal in found["signals"]] == [2, 0, 2, 2]
    text = run("inspect", arterial, *flags).out
    assert "left alone: it was skipped" in text
    assert "2_0 > 6_0 > 12_0" in text


def test_inspect_lists_a_rail_crossing(run, tmp_path):
    places = {"W": (-150, 0), "E": (150, 0), "N": (0, 150), "S": (0, -150)}
    nodes = '<node id="C" x="0" y="0" type="rail_crossing"/>'
    nodes += "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    edges = '<edge id="WC" from="W" to="C"/><edge id="CE" from="C" to="E"/>'
    edges += '<edge id="NC" from="N" to="C" allow="rail"/><edge id="CS" from="C" to="S" allow="rail"/>'
    builders.netconvert(tmp_path, nodes, edges)
    config = builders.write_config(
        tmp_path, '<flow id="cars" from="WC" to="CE" end="60" period="9"/>', end=99
    )
    assert "left alone: it is a rail crossing" in run("inspect", config).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["optimize", "missing.sumocfg", "-o", "out"], "missing.sumocfg does not exist"),
        (["optimize", "-o", "out"], "Name a scenario"),
        (["optimize", "CONFIG", "-o", "out", "--budget", "0"], "budget"),
        (["optimize", "CONFIG", "-o", "out", "--skip", "\x1b[2J"], "\\x1b[2J"),
        (["evaluate", "CONFIG", "nothing.xml", "-o", "out"], "nothing.xml does not exist"),
        (["evaluate", "CONFIG", "-o", "CONFIG"], "it is a file"),
        (["inspect", "CONFIG", "--saturation-flow", "0"], "saturation flow"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(run, config, tmp_path, arguments, cause):
    printed = run(*(config if item == "CONFIG" else item for item in arguments), status=2)
    assert printed.err.splitlines()[-1].startswith("error: ")
    assert cause in printed.err
    assert (printed.out, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize("command", ["optimize", "evaluate", "compare", "experiment", "calibrate", "predict"])
def test_every_keyword_has_a_flag_and_help_gives_its_default(command, capsys):
    keywords = inspect.signature(getattr(sq, command)).parameters
    needed = ["--methods", "none"] if command == "experiment" else []
    assert set(keywords) - {"progress", "scenarios", "base"} <= set(
        vars(parse([command, "-o", "out", *needed]))
    )
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    entries = {entry.split()[0]: " ".join(entry.split()) for entry in capsys.readouterr().out.split("\n  --")}
    for name, keyword in keywords.items():
        if type(keyword.default) in (int, float):
            assert (
                f"(default {keyword.default:g})" in entries[name.replace("_", "-").removesuffix("-seconds")]
            )
        if keyword.kind is keyword.KEYWORD_ONLY:
            assert f"\n    {name}: " in getattr(sq, command).__doc__


def test_a_study_knows_which_options_were_given_and_names_one_that_it_lacks():
    study = takes(OptimizeOptions)(lambda options: options)
    options = study(vary="cycle, splits", seed=0)
    assert (options.given, options.vary, options.budget) == ({"vary", "seed"}, ("splits", "cycle"), 50)
    with pytest.raises(sq.InputError, match=r"optimize does not take bugdet\. Did you mean budget\?"):
        sq.optimize(None, bugdet=3)


@pytest.mark.skipif(os.name == "nt", reason="a test cannot send Ctrl-C to one process on Windows")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_command_says_how_to_resume(config, tmp_path, stop):
    command = [*COMMAND, "evaluate", config, "-o", tmp_path / "out", "--replications", "5000", "-j", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=builders.heed_ctrl_c,
    ) as process:
        assert any(line.endswith("left\n") for line in process.stderr)
        process.send_signal(stop)
        rest = process.stderr.read()
    assert process.returncode == 1
    assert "run the same command again to resume" in rest
    assert "Traceback" not in rest


def test_a_terminal_without_unicode_is_no_error(config):
    done = subprocess.run(
        [*COMMAND, "inspect", config], env={**os.environ, "PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert done.returncode == 0
    assert b"WC_0" in done.stdout
