"""From labels and a secret to a 64-bit number. Everything that a key decides goes through here."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from auditor.watermark.reference import Codes

SECRET_BYTES = 32
DIGEST_BYTES = 16
Numbers = NDArray[np.uint64]


def encode(labels: Iterable[str]) -> bytes:
    return b"".join(len(data).to_bytes(4, "big") + data for data in map(str.encode, labels))


def digests(labels: Sequence[Sequence[str]], tuples: Codes, prefix: Sequence[str] = ()) -> bytes:
    """The digests of many tuples, end to end. `labels` holds one list for each column of `tuples`."""
    columns = []
    for names, codes in zip(labels, tuples.T.tolist(), strict=True):
        encoded = {code: encode([names[code]]) for code in set(codes)}
        columns.append(map(encoded.__getitem__, codes))
    start = encode(prefix)
    return b"".join(
        [hashlib.sha256(start + b"".join(row)).digest()[:DIGEST_BYTES] for row in zip(*columns, strict=True)]
    )


def subkey(secret: bytes, purpose: str) -> bytes:
    return HKDF(SHA256(), SECRET_BYTES, salt=None, info=purpose.encode()).derive(secret)


def keyed_numbers(key: bytes, blocks: bytes) -> Numbers:
    """u for each digest."""
    return numbers_of(encryptor(key).update(blocks))


def encryptor(key: bytes) -> CipherContext:
    """ECB is what is wanted: each block is one call of a pseudorandom function."""
    return Cipher(algorithms.AES256(key), modes.ECB()).encryptor()


def numbers_of(encrypted: bytes) -> Numbers:
    return np.frombuffer(encrypted, dtype=">u8")[::2].astype(np.uint64)


def throwaway_secrets(seed: str, count: int) -> list[bytes]:
    """Keys that anyone can repeat, for charts and measurements. No copy is ever marked with one."""
    return [hashlib.sha256(f"throwaway/{seed}/{i}".encode()).digest() for i in range(count)]
