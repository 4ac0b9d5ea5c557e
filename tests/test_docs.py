"""Every example in the README and in docs/ is run, a page at a time, in a folder that holds `demo/`.

Python blocks share a namespace. Of the lines in `sh` blocks:

- `sumo-queue ...` is run, with little effort;
- those that need a cluster or a screen are only parsed;
- `netgenerate ...` is run;
- `python scripts/...` sets up or measures, so its script only has to exist.

An `xml` or `csv` block that opens with a comment such as `<!-- town.rou.xml -->` or `# survey.csv` is saved
under that name.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from sumo_queue.cli import main, parse
from sumo_queue.scenario.installation import run_tool

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = ["example", "arterial", "demo"]
LITTLE_EFFORT = {
    "optimize": {"--budget": "1", "--replications": "1", "--jobs": "1"},
    "evaluate": {"--replications": "1", "--jobs": "1"},
    "compare": {"--budget": "1", "--replications": "1", "--end": "120", "--jobs": "1"},
    "calibrate": {"--budget": "4", "--jobs": "1"},
    "predict": {"--jobs": "1"},
    "experiment": {"--budget": "2", "--replications": "1", "--starts": "1", "--end": "120", "--jobs": "1"},
}
#: The demo is cut to this many seconds.
END = 300


def run(arguments):
    args = parse(arguments)
    if getattr(args, "scheduler", None) or getattr(args, "sumo", None):
        return
    effort = LITTLE_EFFORT.get(args.command, {})
    flags = [f"{flag}={value}" for flag, value in effort.items()]
    assert main([*arguments, *flags]) == 0, arguments
    if arguments == EXAMPLE:
        for config in Path("demo").glob("*.sumocfg"):
            config.write_text(config.read_text("utf-8").replace('"4500"', f'"{END}"'), "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for name in ("networks", "calibration"):
        shutil.copytree(ROOT / name, name)
    blocks = re.findall(r"^```(python|sh|xml|csv)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    examples = "".join(code for _, code in blocks)
    if "demo/" in examples and " ".join(EXAMPLE) not in examples:
        run(EXAMPLE)
    namespace = {"__name__": "__main__"}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        if language in ("xml", "csv"):
            if named := re.match(r"(?:<!--|#) (\S+)", code):
                Path(named[1]).write_text(code, "utf-8")
            continue
        for line in re.split(r"\n|&&", code.replace("\\\n", " ")):
            words = shlex.split(line, comments=True)
            if words[:1] == ["netgenerate"]:
                run_tool(words[0], words[1:])
            if words and Path(words[0]).name == "sumo-queue" and not {"--help", "--version"} & set(words):
                run(words[1 : next((k for k, word in enumerate(words) if word in ("|", ">")), None)])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_scripts_exist(page):
    text = page.read_text(encoding="utf-8")
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.DOTALL)
    paths = [page.parent / link for link in re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)]
    paths += [ROOT / script for script in re.findall(r"\bscripts/[\w/]+\.py", text)]
    assert [path for path in paths if not path.exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_headings_that_exist(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\(([\w/.-]*)#([^)\s]+)\)", page.read_text(encoding="utf-8"))
    broken = [(to, anchor) for to, anchor in links if anchor not in anchors(page.parent / (to or page.name))]
    assert broken == []
