"""Set up sumo-queue in .venv, with nothing but Python 3.11 or newer, and use it.

    python scripts/bootstrap.py demo [FLAG ...]   optimise the paper's arterial, into out/demo
    python scripts/bootstrap.py test [FLAG ...]   run ruff, mypy and the tests

Flags go on to `sumo-queue optimize`, or to pytest.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
NEEDED = (3, 11)


def run(module, *arguments, python=PYTHON):
    """Whether `python -m module` succeeded, in the checkout and as if .venv were activated."""
    print("+", module, *arguments, file=sys.stderr, flush=True)
    path = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", os.defpath)])
    command = [str(python), "-m", module, *arguments]
    with subprocess.Popen(command, cwd=ROOT, env={**os.environ, "PATH": path}) as process:
        try:
            return process.wait() == 0
        except KeyboardInterrupt:
            # The child had the same Ctrl-C. Let it end its runs and say how to resume.
            process.wait()
            sys.exit(1)


def install(target):
    """Install the checkout, unless that was done since it last moved or its requirements changed."""
    stamp = VENV / f"installed{target}.txt"
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="ascii") == wanted:
        return
    if not run("venv", str(VENV), python=sys.executable):
        sys.exit("Could not make .venv. On Debian and Ubuntu, install python3-venv first.")
    if not run("pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{target}"):
        sys.exit("Could not install sumo-queue. The reason is in pip's message above.")
    stamp.write_text(wanted, encoding="ascii")


def demo(flags):
    install("")
    return run("sumo_queue", "optimize", "networks/arterial/medium.sumocfg", "-o", "out/demo", *flags)


def test(flags):
    install("[dev]")
    checks = [
        ("ruff", "check", "."),
        ("ruff", "format", "--check", "."),
        ("mypy",),
        # Where Python is told to write no bytecode, each process of the tests would compile the source again.
        ("compileall", "-q", "sumo_queue"),
        ("pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadscope", *flags),
    ]
    failed = [" ".join(check[:2]) for check in checks if not run(*check)]
    print(f"Failed: {', '.join(failed)}." if failed else "All checks passed.")
    return not failed


def main(arguments):
    task = {"demo": demo, "test": test}.get(arguments[0] if arguments else "")
    if task is None:
        print(__doc__)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    if sys.version_info < NEEDED:
        sys.exit(f"sumo-queue needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    return 0 if task(arguments[1:]) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
