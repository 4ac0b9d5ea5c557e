import base64
import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import builders
import pytest
from crossings import favouring_main

import sumo_queue as sq
from sumo_queue.report.text import shorten

SIGNALS = ["=$\\frac$[red]東", "j" * 100]
PLAN = "=<img src=x onerror=alert(1)>$^$"
LONG = "r" * 100

#: Runs in the browser. The report is in a frame, so that it is shown exactly as it was written.
PROBE = """<!DOCTYPE html><pre></pre><iframe src="report.html" width="700" height="900"></iframe><script>
onload = () => {
  const page = frames[0].document, width = page.documentElement.clientWidth;
  document.querySelector("pre").textContent = btoa(encodeURIComponent(JSON.stringify({
    finding: page.querySelector("h1").innerText,
    images: [...page.images].map(image => image.naturalWidth > 0),
    signals: [...page.querySelectorAll(".id")].map(id => id.innerText),
    overflowing: [...page.querySelectorAll("*")].filter(e => e.getBoundingClientRect().right > width)
      .map(e => e.tagName + " " + e.innerText),
    fetched: frames[0].performance.getEntriesByType("resource").length,
  })));
};
</script>"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two signals on a road, with the worst ids that SUMO takes."""
    folder = tmp_path_factory.mktemp("street")
    nodes = '<node id="w" x="-150" y="0"/><node id="e" x="300" y="0"/>'
    edges = (
        f'<edge id="{LONG}" from="w" to="0"/><edge id="-1" from="0" to="1"/><edge id="out" from="1" to="e"/>'
    )
    for k in range(2):
        nodes += f'<node id="{k}" x="{150 * k}" y="0" type="traffic_light" tl="signal{k}"/>'
        nodes += f'<node id="n{k}" x="{150 * k}" y="99"/>'
        edges += f'<edge id="side{k}" from="n{k}" to="{k}"/>'
    builders.netconvert(folder, nodes, edges)
    net = (folder / "test.net.xml").read_text(encoding="utf-8")
    for k, signal in enumerate(SIGNALS):
        net = net.replace(f'"signal{k}"', quoteattr(signal))
    (folder / "test.net.xml").write_text(net, encoding="utf-8")
    flows = "".join(
        f'<flow id="{k}" from="{edge}" to="out" end="300" period="exp(0.08)"/>'
        for k, edge in enumerate([LONG, "side0", "side1"])
    )
    scenario = sq.load(builders.write_config(folder, flows, end=300))
    return sq.evaluate(scenario, {PLAN: favouring_main(scenario, -25)}, replications=3, jobs=1)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return sq.write_results(result, tmp_path_factory.mktemp("out"))[0].parent


def test_ids_stay_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    drawings = [
        ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)', page)
    ]
    labels = {text for drawing in drawings for text in drawing.itertext()}
    assert {PLAN, SIGNALS[0]} <= labels
    with (folder / "replications.csv").open(encoding="utf-8", newline="") as file:
        assert {row["plan"] for row in csv.DictReader(file)} == {"present", f"'{PLAN}"}
    assert json.loads((folder / "result.json").read_bytes())["comparison"]["plans"][0]["name"] == PLAN


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_report_in_a_browser(folder, tmp_path):
    shutil.copy(folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--allow-file-access-from-files",
    ]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [shutil.which("chromium"), *flags, (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    seen = json.loads(unquote(base64.b64decode(re.search(rb"<pre>(.+)</pre>", dom)[1])))
    assert PLAN in seen["finding"]
    assert json.loads((folder / "result.json").read_bytes())["finding"].startswith(seen["finding"])
    assert seen["images"] == [True] * 3
    assert seen["signals"] == [f"Signal {shorten(signal, 48)}" for signal in SIGNALS]
    assert (seen["overflowing"], seen["fetched"]) == ([], 0)


def test_the_same_results_are_the_same_files_and_others_are_kept(result, folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    sq.write_results(result, out)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    with pytest.warns(UserWarning, match="earlier-1"):
        sq.write_results(replace(result, comparison=replace(result.comparison, plans=())), out)
    assert {path.name: path.read_bytes() for path in (out / "earlier-1").iterdir()} == before
    assert json.loads((out / "result.json").read_bytes())["comparison"]["plans"] == []


def test_a_users_files_are_not_written_over_or_beside(result, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for place in (tmp_path, next(iter(result.scenario.inputs.paths)).parent):
        before = sorted(place.iterdir())
        with pytest.raises(sq.InputError, match="another output folder"):
            sq.write_results(result, place)
        assert sorted(place.iterdir()) == before
