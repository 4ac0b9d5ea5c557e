"""SUMO's seeds, drawn so that a comparison never meets a seed that the search has seen."""

from __future__ import annotations

import hashlib
from numbers import Integral

from sumo_queue.errors import InputError

#: Small seeds are left to users, for checks of their own.
_FIRST = 100_000
#: A prime. Each purpose has this many seeds, and all of them fit SUMO's signed 32 bits.
_BLOCK = 1_000_003
_BLOCKS = (2**31 - _FIRST) // _BLOCK
_RESERVED = ("search", "comparison")


def seeds(seed: int, purpose: str, count: int) -> list[int]:
    """`count` distinct seeds. A longer list starts with the shorter one."""
    check_seed(seed)
    if not 0 <= count <= _BLOCK:
        raise InputError(f"The number of runs must be between 0 and {_BLOCK - 3:,}, not {count}.")
    if purpose in _RESERVED:
        block = _RESERVED.index(purpose)
    else:
        block = len(_RESERVED) + _hash(purpose) % (_BLOCKS - len(_RESERVED))
    start, stride = _hash(f"start {purpose} {seed}"), 1 + _hash(f"stride {purpose} {seed}") % (_BLOCK - 1)
    return [_FIRST + block * _BLOCK + (start + k * stride) % _BLOCK for k in range(count)]


def check_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise InputError(f"The seed must be a whole number, not {seed!r}.")


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])
