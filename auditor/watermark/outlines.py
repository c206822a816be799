"""A text cell's outline: as much of it as a mask tends to leave, in 64 bits.

From the lowest bit, it has the last four bits of the code points of the first 7 characters, of the last 4, and of the
3 after the first `@`. Then comes the length, up to 255. The case of ASCII letters plays no part.
"""

import numpy as np
from numpy.typing import NDArray

from auditor.watermark.keyed import Numbers
from auditor.watermark.reference import Ints

HEAD, TAIL, HOST = 7, 4, 3
_TAIL_AT, _HOST_AT, _LENGTH_AT = 4 * HEAD, 4 * (HEAD + TAIL), 4 * (HEAD + TAIL + HOST)
_FIRST = np.array([16**size - 1 for size in range(HEAD + 1)], dtype=np.uint64)
_SQUEEZES = ((0, 0x0F0F0F0F0F0F0F0F), (4, 0x00FF00FF00FF00FF), (8, 0x0000FFFF0000FFFF), (16, 0xFFFFFFFF))


def outlines_of(characters: NDArray[np.uint8], starts: Ints, ends: Ints) -> Numbers:
    """`characters` has the last byte of each character's UTF-8."""
    padded = np.concatenate([np.zeros(TAIL, np.uint8), characters, np.zeros(8, np.uint8)])
    windows = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))

    def eight_from(places: Ints) -> Numbers:
        bits: Numbers = windows[places + TAIL]
        for shift, mask in _SQUEEZES:
            bits = (bits | bits >> np.uint64(shift)) & np.uint64(mask)
        return bits

    lengths = ends - starts
    outlines: Numbers = eight_from(starts) & _FIRST[np.minimum(lengths, HEAD)]
    outlines |= (eight_from(ends - TAIL) & _last(lengths)) << np.uint64(_TAIL_AT)
    if len(ats := np.flatnonzero(characters == ord("@"))):
        hosts = np.minimum(np.append(ats, len(characters))[np.searchsorted(ats, starts)] + 1, ends)
        outlines |= (eight_from(hosts) & _FIRST[np.minimum(ends - hosts, HOST)]) << np.uint64(_HOST_AT)
    outlines |= np.minimum(lengths, 255).astype(np.uint64) << np.uint64(_LENGTH_AT)
    return outlines


def outlines_of_whole_numbers(numbers: NDArray[np.int32]) -> Numbers:
    digits = numbers.astype("S11")
    starts = np.arange(len(digits)) * digits.itemsize
    return outlines_of(digits.view(np.uint8), starts, starts + np.strings.str_len(digits))


def shown_bits(head: Ints, tail: Ints, host: Ints, has_length: Ints) -> Numbers:
    """The bits that a cell shows, from how many characters it shows of each part."""
    bits: Numbers = _FIRST[np.minimum(head, HEAD)] | _last(tail) << np.uint64(_TAIL_AT)
    bits |= _FIRST[np.minimum(host, HOST)] << np.uint64(_HOST_AT)
    bits |= (255 * has_length).astype(np.uint64) << np.uint64(_LENGTH_AT)
    return bits


def _last(sizes: Ints) -> Numbers:
    bits: Numbers = _FIRST[TAIL] ^ _FIRST[TAIL - np.minimum(sizes, TAIL)]
    return bits
