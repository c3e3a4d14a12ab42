"""Array types, and the versioned byte format in which bases and models are stored."""

import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bounds = tuple[float, float]

FORMAT_VERSION = 2
CHUNK_CELLS = 250_000
# Smaller arrays share one member of the archive, since a member of its own would cost more than the array.
_OWN_MEMBER_BYTES = 2**16


def row_chunks(rows: int, width: int, *, cells: int = CHUNK_CELLS) -> Iterator[slice]:
    """Slices over `rows` rows, such that a work array `width` wide stays near `cells` numbers."""
    step = max(16, cells // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def rms(values: Array, weights: Array | None = None) -> float:
    """The root mean square, safe from overflow and underflow."""
    size = float(np.abs(values).max())
    return size * float(np.sqrt(np.average((values / size) ** 2, weights=weights))) if size else 0.0


def safe_std(values: Array) -> float:
    """Exactly 0 for equal values, and never lost to underflow."""
    width = float(np.ptp(values))
    return width * float(np.std((values - values[0]) / width)) if width else 0.0


def fresh_rng() -> np.random.Generator:
    """Each part of an answer starts from the same seed, so it does not change with what else was asked."""
    return np.random.default_rng(2718)


def pack(tree: Any) -> bytes:
    """A tree of dicts, lists, scalars and arrays as an .npz archive: JSON for the tree, no pickle."""
    arrays: dict[str, Any] = {}
    small = bytearray()

    def encode(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"cannot store a {type(value).__name__}")
        if value.nbytes < _OWN_MEMBER_BYTES:
            start = len(small)
            small.extend(value.tobytes("A"))
            return {"$array": [value.dtype.str, value.shape, "F" if np.isfortran(value) else "C", start]}
        key = f"a{len(arrays)}"
        arrays[key] = value
        return {"$array": key}

    header = json.dumps({"format": FORMAT_VERSION, "tree": tree}, default=encode)
    buffer = io.BytesIO()
    np.savez(
        buffer,
        header=np.frombuffer(header.encode(), dtype=np.uint8),
        small=np.frombuffer(small, dtype=np.uint8),
        **arrays,
    )
    return buffer.getvalue()


def unpack(stored: bytes) -> Any:
    """The tree that `pack` stored."""
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        small = archive["small"].tobytes() if "small" in archive else b""

        def decode(node: dict[str, Any]) -> Any:
            if node.keys() != {"$array"}:
                return node
            if isinstance(node["$array"], str):
                return archive[node["$array"]]
            kind, shape, order, start = node["$array"]
            return np.frombuffer(small, kind, math.prod(shape), start).copy().reshape(shape, order=order)

        header = json.loads(archive["header"].tobytes(), object_hook=decode)
    if header["format"] > FORMAT_VERSION:
        raise ValueError(f"stored in array format {header['format']}; this release reads up to {FORMAT_VERSION}")
    return header["tree"]
