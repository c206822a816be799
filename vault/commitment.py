"""The commitment that ties a key to its buyer, plan, strength and reference from the moment it is issued."""

import hashlib
from collections.abc import Mapping

PARTS = ("plan", "reference", "counts")


def commit(secret: bytes, buyer: str, p_w: float, fingerprint: Mapping[str, str]) -> str:
    """The secret's 256 random bits hide the rest, so a commitment can be published."""
    texts = ["tabwitness key 1", secret.hex(), buyer, repr(float(p_w)), *(fingerprint[part] for part in PARTS)]
    encoded = b"".join(len(data).to_bytes(4, "big") + data for data in map(str.encode, texts))
    return hashlib.sha256(encoded).hexdigest()
