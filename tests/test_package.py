import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sumo_queue

LAYERS = [
    "errors",
    "writing",
    "text",
    "queueing",
    "signals",
    "scenario",
    "sheets",
    "examples",
    "simulation",
    "predictive",
    "network",
    "models",
    "controls",
    "search",
    "baselines",
    "studies",
    "rl",
    "report",
    "cli",
]
PACKAGE = Path(sumo_queue.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("sumo_queue."))


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not layer.startswith("__"):
            assert set(imported_layers(path)) <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_no_two_files_import_each_other():
    def module(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)

    imports = {
        module(path): {node.module for node in ast.parse(path.read_bytes()).body if hasattr(node, "module")}
        # A package's own file gathers the names of those inside it.
        for path in PACKAGE.rglob("[!_]*.py")
    }
    assert [(a, b) for a in imports for b in imports[a] if a < b and a in imports.get(b, ())] == []


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "sumo_queue", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "pandas", "matplotlib", "libsumo", "networkx"}


def test_every_public_name_is_there():
    for name in sumo_queue.__all__:
        assert getattr(sumo_queue, name).__name__.removeprefix("sumo_queue.") == name
    with pytest.raises(AttributeError, match="optimise"):
        _ = sumo_queue.optimise
