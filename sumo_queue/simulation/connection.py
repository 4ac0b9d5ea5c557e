"""Starting SUMO behind TraCI's API: libsumo in this process, or the user's binary over a socket."""

from __future__ import annotations

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from sumo_queue.simulation.lifetime import die_with_parent

#: The SUMO binaries that this process has running.
children: list[subprocess.Popen[bytes]] = []


def connect(binary: str | None, arguments: list[str]) -> AbstractContextManager[Any]:
    """A started simulation. Its output files are complete once the context has ended."""
    return _in_process(arguments) if binary is None else _over_socket(binary, arguments)


@contextmanager
def _in_process(arguments: list[str]) -> Iterator[Any]:
    import libsumo

    libsumo.start(["sumo", *arguments])
    # After an error the worker is replaced, so there is nothing to clean up.
    yield libsumo
    libsumo.close()


@contextmanager
def _over_socket(binary: str, arguments: list[str]) -> Iterator[Any]:
    import traci

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    if "gui" in Path(binary).name.lower():
        arguments = [*arguments, "--start", "--quit-on-end"]
    process = subprocess.Popen(
        [binary, *arguments, f"--remote-port={port}"],
        stdin=subprocess.DEVNULL,
        preexec_fn=die_with_parent if sys.platform == "linux" else None,
    )
    children.append(process)
    try:
        # traci.start would launch SUMO up to 60 times after a bad option, and waits a second a try.
        while True:
            try:
                connection = traci.connect(port, numRetries=0, host="127.0.0.1")
                break
            except traci.FatalTraCIError:
                if process.poll() is not None:
                    raise RuntimeError(f"{binary} ended with status {process.returncode}") from None
                time.sleep(0.01)
        yield connection
        connection.close()
        if process.wait():
            raise RuntimeError(f"{binary} ended with status {process.returncode}")
    except (traci.FatalTraCIError, ConnectionError) as error:
        # SUMO has left, and may still be writing why.
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        raise RuntimeError(f"the connection to {binary} was lost") from error
    finally:
        process.kill()
        process.wait()
        children.remove(process)
