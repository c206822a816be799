"""Each cell as 64 bits that are the same in every format. Identities rest on these, so they can never change."""

from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from auditor.tables.cells import as_flags, text_array
from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Flags, Ints

BLANKS = ("na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null")
# A longer run of digits is a code, which a float would blur.
MOST_DIGITS = 15
NUMBER = rf"^[+-]?(\d{{1,{MOST_DIGITS}}}|\d*\.\d+|\d+\.|\d*\.?\d+e[+-]?\d{{1,2}})$"
MIDNIGHT = r"[ t]00:00:00$"
DROPPED_BITS = 12  # of a fraction's 52, which forgives a format's rounding
MOST_TEXT_BYTES = 256
_NAN = np.uint64(0x7FF8 << 48)
_BLOCK = 16

Blocks = NDArray[np.uint64]  # two to a row, in the bytes' own order


def label_values(labels: pa.Array) -> Numbers:
    """A number as a float, and any other text as its digest inside a NaN. Case and outer spaces play no part."""
    texts = pc.ascii_lower(pc.ascii_trim_whitespace(labels.cast(pa.string())))
    if pc.ends_with(texts, "00:00:00").true_count:
        texts = pc.replace_substring_regex(texts, MIDNIGHT, "")
    values, is_number = np.empty(len(texts), dtype=np.uint64), pc.ascii_is_decimal(texts)
    if is_number.false_count or (pc.max(pc.binary_length(texts)).as_py() or 0) > MOST_DIGITS:
        is_number = pc.match_substring_regex(texts, NUMBER)
    if is_number.true_count:
        numbers = np.asarray(np.from_dlpack(texts.filter(is_number).cast(pa.float64())), np.float64) + 0.0  # no -0
        rounded = (numbers.view(np.uint64) + np.uint64(1 << DROPPED_BITS - 1)) >> DROPPED_BITS << DROPPED_BITS
        values[as_flags(is_number)] = np.where(numbers == np.rint(numbers), numbers.view(np.uint64), rounded)
    if is_number.false_count:
        words = texts.filter(pc.invert(is_number))
        digests = text_digests(words, as_flags(pc.is_in(words, text_array(BLANKS))))
        values[~as_flags(is_number)] = _NAN | digests >> np.uint64(13)
    return values


def id_digests(ids: pa.Array) -> Numbers:
    """Case and leading zeros tell ids apart. The `.0` that a format may give a whole number does not."""
    texts = pc.ascii_trim_whitespace(ids.cast(pa.string()))
    if pc.ends_with(texts, ".0").true_count:
        texts = pc.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1")
    return text_digests(texts)


def content_terms(column: str, values: Numbers) -> Numbers:
    """What these cells add to their rows' contents."""
    blocks = np.empty((len(values), 2), dtype=">u8")
    blocks[:, 0], blocks[:, 1] = _name_digest(column), values
    return _first_halves(_encrypted(blocks.view(np.uint64)))


def text_digests(texts: pa.Array, blank: Flags | None = None) -> Numbers:
    """The first 8 bytes of each text's AES-CMAC (RFC 4493) under the zero key.

    The library's CMAC takes one text a call. Here each call of AES takes a block of every text.
    """
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    at, left = bounds[:-1].astype(np.int64), np.minimum(np.diff(bounds), MOST_TEXT_BYTES)
    if blank is not None:
        left[blank] = 0
    return _digests(data or b"", at, left)


def span_values(text: bytes, starts: Ints, ends: Ints) -> Numbers:
    """The values of stretches of lower-case text, were each a cell that is neither a number nor blank."""
    return _NAN | _digests(text, starts, np.minimum(ends - starts, MOST_TEXT_BYTES)) >> np.uint64(13)


def _digests(data: bytes, at: Ints, left: Ints) -> Numbers:
    padded = b"".join([data, bytes(_BLOCK)])
    windows = np.ndarray(len(padded) - _BLOCK + 1, f"V{_BLOCK}", padded, strides=(1,))
    digests, rows = np.empty(len(at), dtype=np.uint64), np.arange(len(at))
    state = np.zeros((len(at), 2), dtype=np.uint64)
    while len(rows):
        size = np.minimum(left, _BLOCK + 1)
        block = windows[at].view(np.uint64).reshape(-1, 2)
        state = _encrypted(block & _MASKS.take(size, axis=0) ^ _ENDINGS.take(size, axis=0) ^ state)
        digests[rows] = _first_halves(state)
        more = np.flatnonzero(left > _BLOCK)
        rows, at, left, state = rows[more], at[more] + _BLOCK, left[more] - _BLOCK, state.take(more, axis=0)
    return digests


@lru_cache(1024)
def _name_digest(column: str) -> int:
    return int(text_digests(text_array([column]))[0])


def _encrypted(blocks: Blocks) -> Blocks:
    data = Cipher(algorithms.AES(bytes(_BLOCK)), modes.ECB()).encryptor().update(blocks.tobytes())
    return np.frombuffer(data, np.uint64).reshape(-1, 2)


def _first_halves(blocks: Blocks) -> Numbers:
    return blocks.view(">u8")[:, 0].astype(np.uint64)


def _tables() -> tuple[Blocks, Blocks]:
    """By the bytes left, 17 standing for more: which of a block's bytes count, and CMAC's padding and subkey."""

    def doubled(number: int) -> int:
        return (number << 1) % 2**128 ^ (0x87 if number >> 127 else 0)

    def blocks(numbers: list[int]) -> Blocks:
        return np.frombuffer(b"".join(n.to_bytes(_BLOCK, "big") for n in numbers), np.uint64).reshape(-1, 2)

    whole = doubled(int.from_bytes(_encrypted(blocks([0])).tobytes(), "big"))
    masks = [2**128 - 2 ** (128 - 8 * min(size, _BLOCK)) for size in range(_BLOCK + 2)]
    return blocks(masks), blocks([*(doubled(whole) ^ 1 << 127 - 8 * size for size in range(_BLOCK)), whole, 0])


_MASKS, _ENDINGS = _tables()
