"""A worker process: reads requests from its parent's pipe, and answers each with a run or an error.

It is started as a module, so the user's own script is never imported a second time.
"""

from __future__ import annotations

import gc
import os
import pickle
import queue
import threading
import time
from pathlib import Path
from typing import BinaryIO

from sumo_queue.errors import SumoQueueError
from sumo_queue.simulation.connection import children
from sumo_queue.simulation.lifetime import die_with_parent
from sumo_queue.simulation.runs import Request
from sumo_queue.simulation.simulate import Failure, Setup, simulate
from sumo_queue.writing import write_error

_BEAT_SECONDS = 0.5


def _listen(pipe: BinaryIO, inbox: queue.SimpleQueue[tuple[Setup, Request]]) -> None:
    """The pipe closes when the parent is done or dead, however it died."""
    try:
        while True:
            inbox.put(pickle.load(pipe))
    finally:
        for child in children:
            child.kill()
        os._exit(0)


def main() -> None:
    die_with_parent()
    # The modules stay for good, so no collection need look through them.
    gc.freeze()
    # SUMO prints to the standard output, so the answers move out of its way.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[tuple[Setup, Request]] = queue.SimpleQueue()
    requests = os.fdopen(os.dup(0), "rb")
    # On Windows, loading a library waits for any pending read of the standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    last_sent = 0.0

    def send(message: object) -> None:
        nonlocal last_sent
        pickle.dump(message, answers)
        answers.flush()
        last_sent = time.monotonic()

    def beat() -> None:
        if time.monotonic() - last_sent > _BEAT_SECONDS:
            send(None)

    while True:
        setup, request = inbox.get()
        try:
            send(simulate(setup, request, beat))
        except SumoQueueError as error:
            send(error)
        except OSError as error:
            send(write_error(Path.cwd(), error) if error.filename else Failure(str(error)))
        except Exception as error:
            kind, text = type(error).__name__, str(error)
            # "Process Error" is libsumo's way to say that the reason is in the log.
            from_sumo = "TraCI" in kind and text != "Process Error"
            send(Failure(text if from_sumo or kind == "RuntimeError" else f"{kind}: {text}", from_sumo))


if __name__ == "__main__":
    main()
