"""Stored forms: vectors as versioned bytes, and digests of JSON values."""

from __future__ import annotations

import hashlib
import json
import math
import struct
from collections.abc import Iterable, Sequence

from store.errors import SchemaError

_FORMAT = b"\x01"  # followed by little-endian doubles


def pack(values: Sequence[float]) -> bytes:
    return _FORMAT + struct.pack(f"<{len(values)}d", *values)


def pack_outputs(values: Sequence[float | None]) -> bytes:
    """A missing value is stored as NaN and -0.0 as 0.0, so equal results have equal bytes."""
    return pack([math.nan if value is None else value + 0.0 for value in values])


def doubles(blobs: Iterable[bytes]) -> bytes:
    """The vectors' little-endian doubles end to end, ready to be viewed as an array."""
    parts = []
    for blob in blobs:
        if blob[:1] != _FORMAT:
            raise SchemaError("A stored vector has a format that this release does not know; upgrade sigmaloop.")
        parts.append(blob[1:])
    return b"".join(parts)


def unpack(blob: bytes) -> tuple[float, ...]:
    return struct.unpack(f"<{len(blob) // 8}d", doubles([blob]))


def unpack_outputs(blob: bytes) -> list[float | None]:
    return [None if math.isnan(value) else value for value in unpack(blob)]


def digest(value: object) -> str:
    """The same for equal JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
