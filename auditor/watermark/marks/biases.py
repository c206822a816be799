"""Tardos's code: a secret of the data set gives each row a bias over its values, and each key draws by that bias.

The biases decide power only. Whatever they are, a key's draws are independent of any table made without that key.
"""

import hashlib
import secrets
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from auditor.watermark import keyed
from auditor.watermark.marks.rows.picks import blocks_of
from auditor.watermark.reference import Floats, Ints

# One secret for each part of a plan, so that a bundle can open one and not the others.
Biases = Mapping[str, bytes]
Seals = tuple[tuple[str, str], ...]
Bars = NDArray[np.uint32]  # rows by values: the last number that draws each value
_NUMBERS = 2**32


def new_biases(parts: Iterable[str]) -> dict[str, bytes]:
    return {part: secrets.token_bytes(keyed.SECRET_BYTES) for part in parts}


def seal(part: str, secret: bytes) -> str:
    return hashlib.sha256(keyed.encode(["biases", part]) + secret).hexdigest()


def bias_bytes(secret: bytes, identities: keyed.Numbers) -> NDArray[np.uint8]:
    """Sixteen for each row."""
    return np.frombuffer(keyed.encryptor(secret).update(blocks_of(identities)), np.uint8).reshape(-1, 16)


def bars_of(weights: Ints) -> Bars:
    """The first weight of a row is above 0."""
    running = np.cumsum(weights, axis=1)
    return (running * _NUMBERS // running[:, -1:] - 1).astype(np.uint32)


def chances_of(bars: Bars) -> Floats:
    """Exact, so that a mean under them is the mean over keys."""
    return np.diff(bars.astype(np.float64), axis=1, prepend=-1) / _NUMBERS


def drawn(numbers: keyed.Numbers, bars: Bars) -> NDArray[np.int8]:
    """The place of the value that each u draws. The last axis of `numbers` runs along the rows."""
    tops, places = (numbers >> np.uint64(32)).astype(np.uint32), np.zeros(numbers.shape, dtype=np.int8)
    for bar in np.ascontiguousarray(bars.T[:-1]):
        places += tops > bar
    return places


def draws(secret: bytes, part: str, identities: keyed.Numbers, bars: Bars) -> NDArray[np.int8]:
    return drawn(keyed.keyed_numbers(keyed.subkey(secret, part), blocks_of(identities)), bars)
