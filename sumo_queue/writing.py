"""Writing a file whole or not at all."""

from __future__ import annotations

import errno
import os
import uuid
from contextlib import suppress
from pathlib import Path

from sumo_queue.errors import SumoQueueError

StrPath = str | os.PathLike[str]


def write_atomic(path: StrPath, data: str | bytes) -> None:
    """Replace `path` in one step, so that a reader or a kill never meets half a file."""
    path = Path(path)
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("wb") as file:
            file.write(data.encode("utf-8") if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_error(path: StrPath, error: OSError) -> SumoQueueError:
    """What to tell the user about a failed write."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return SumoQueueError(f"Cannot write {path}: the disk is full. Free some space and run again.")
    return SumoQueueError(f"Cannot write {path}: {error.strerror or error}.")
