"""Reading users' files whatever their encoding."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from sumo_queue.errors import InputError
from sumo_queue.scenario import limits

_CHUNK = 1 << 18
#: The most that gzip can shrink a file by.
_MOST_COMPRESSION = 1032
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)["']""")


def read_bytes(path: Path) -> Iterator[bytes]:
    """A file's content in pieces, unzipped if it is gzipped, and refused if it is too large."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
        with path.open("rb") as raw:
            check_size(path, path.stat().st_size)
            zipped = raw.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=raw) if zipped else raw
            size = 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                check_size(path, size)
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def check_size(path: Path, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.MAX_FILE_BYTES / 1024**3:g} GiB a file, "
            "after unzipping and with what it includes."
        )


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes mark or declare; UTF-8 if they do neither."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    declared = _DECLARED.match(start)
    name = declared[1].decode().lower() if declared else "utf-8"
    # A declaration that can be read a byte a letter is not in UTF-16, whatever it says.
    return "utf-8" if name.startswith(("utf-16", "utf-32")) else name


def read_text(path: Path) -> Iterator[str]:
    """A file's text in pieces."""
    decoder, encoding, line = None, "utf-8", 1
    # Unzipping is far quicker than parsing, so a file that is too large is found out first.
    if path.is_file() and path.stat().st_size * _MOST_COMPRESSION > limits.MAX_FILE_BYTES:
        deque(read_bytes(path), maxlen=0)
    try:
        for chunk in read_bytes(path):
            if decoder is None:
                encoding = encoding_of(chunk)
                b"<".decode(encoding, "ignore")  # Refuses codecs that are not for text.
                decoder = codecs.getincrementaldecoder(encoding)()
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text
        if decoder is not None:
            yield decoder.decode(b"", final=True)
    except LookupError as error:
        raise InputError(f"{path} declares an unknown encoding, '{encoding}'.") from error
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}. Save the file as UTF-8, or declare "
            'its encoding, as in <?xml version="1.0" encoding="windows-1252"?>.'
        ) from error
