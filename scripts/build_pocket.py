"""Rebuild networks/pocket: one approach that ends in a left-turn pocket, facing an opposing stream.

There is a scenario for each length of pocket, with priority rules and with a signal.
"""

import re
import tempfile
from pathlib import Path

from sumo_queue.scenario.installation import run_tool

FOLDER = Path(__file__).resolve().parent.parent / "networks" / "pocket"
METRES = (15, 30, 45, 60, 90)
#: Vehicles an hour that turn, go through and oppose, in light and in heavy traffic.
DEMANDS = {
    "priority": {"light": (200, 500, 600), "heavy": (260, 600, 750)},
    "signal": {"light": (100, 350, 300), "heavy": (140, 480, 380)},
}
LONG_CYCLE = """\
<additional>
    <tlLogic id="C" type="static" programID="long">
        <phase duration="57" state="GrGg"/>
        <phase duration="3" state="yryy"/>
        <phase duration="57" state="rGrr"/>
        <phase duration="3" state="ryrr"/>
    </tlLogic>
</additional>
"""


def network(control, metres):
    kind = "traffic_light" if control == "signal" else "priority"
    parts = {
        "node": f"""<node id="W" x="-600" y="0"/><node id="split" x="{-metres - 10}" y="0" radius="0"/>
            <node id="C" x="0" y="0" type="{kind}"/><node id="E" x="200" y="0"/>
            <node id="N" x="0" y="100"/><node id="S" x="0" y="-100"/><node id="X" x="-200" y="0"/>""",
        "edge": f"""<edge id="shared" from="W" to="split" priority="2"/>
            <edge id="pocket" from="split" to="C" priority="2" numLanes="2" length="{metres}"/>
            <edge id="east" from="C" to="E" priority="2"/><edge id="opposing" from="E" to="C" priority="2"/>
            <edge id="west" from="C" to="X" priority="2"/><edge id="north" from="C" to="N" priority="1"/>
            <edge id="side" from="S" to="C" priority="1"/>""",
        "connection": """<connection from="shared" to="pocket" fromLane="0" toLane="0"/>
            <connection from="shared" to="pocket" fromLane="0" toLane="1"/>
            <connection from="pocket" to="east" fromLane="0" toLane="0"/>
            <connection from="pocket" to="north" fromLane="1" toLane="0"/>
            <connection from="opposing" to="west"/><connection from="side" to="north"/>""",
    }
    arguments = ["-o", "net.xml", "--no-turnarounds", "--no-warnings", "--default.speed=13.89"]
    arguments += ["--tls.cycle.time=60", "--tls.yellow.time=3", "--tls.left-green.time=0"]
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in parts.items():
            Path(scratch, f"{name}s.xml").write_text(f"<{name}s>{text}</{name}s>", encoding="utf-8")
            arguments.append(f"--{name}-files={name}s.xml")
        run_tool("netconvert", arguments, Path(scratch))
        text = Path(scratch, "net.xml").read_text(encoding="utf-8")
    return re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)


def routes(flows):
    paths = {"turning": "shared pocket north", "through": "shared pocket east", "opposing": "opposing west"}
    lines = [
        f'    <flow id="{name}" period="exp({flow / 3600:.6f})" departSpeed="max">'
        f'<route edges="{edges}"/></flow>\n'
        for (name, edges), flow in zip(paths.items(), flows, strict=True)
    ]
    return f"<routes>\n{''.join(lines)}</routes>\n"


def config(control, metres):
    return f"""\
<configuration>
    <net-file value="{control}-{metres}m.net.xml"/>
    <route-files value="{control}-heavy.rou.xml"/>
    <end value="3600"/>
</configuration>
"""


if __name__ == "__main__":
    files = {"cycle-120s.add.xml": LONG_CYCLE}
    for control, demands in DEMANDS.items():
        files |= {f"{control}-{level}.rou.xml": routes(flows) for level, flows in demands.items()}
        for metres in METRES:
            files[f"{control}-{metres}m.net.xml"] = network(control, metres)
            files[f"{control}-{metres}m.sumocfg"] = config(control, metres)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
    print(FOLDER)
