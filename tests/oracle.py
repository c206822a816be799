"""The paper's detector and the keyed target, written plainly from docs/method.md, one key at a time.

It shares no code with the product. Tests compare against it, and the benchmark times it.
"""

import hashlib
import hmac
from collections import Counter, defaultdict

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes


def subkey(secret, purpose):
    extracted = hmac.digest(bytes(32), secret, "sha256")
    return hmac.digest(extracted, purpose.encode() + b"\x01", "sha256")


def digest(labels):
    encoded = b"".join(len(label.encode()).to_bytes(4, "big") + label.encode() for label in labels)
    return hashlib.sha256(encoded).digest()[:16]


def number(key, labels):
    return int.from_bytes(Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(digest(labels))[:8], "big")


def cells(frame, x, y):
    return Counter(zip(frame[x].itertuples(False, None), frame[y].itertuples(False, None), strict=True))


def targets(reference, secret, scheme="uniform"):
    """h(x) for each x, under the paper's two schemes. `reference` is from `cells`."""
    rows = Counter()
    for (_, y), count in reference.items():
        rows[y] += count
    ys, key = sorted(rows), subkey(secret, "layer/0")
    running = np.cumsum([rows[y] if scheme == "marginal" else 1 for y in ys])
    return {x: ys[np.searchsorted(running, number(key, x) % int(running[-1]), "right")] for x, _ in reference}


def distance(reference, suspect, target, p_w):
    """Undo the insertion at each x, weigh by the reference's share of x, and take the total variation."""
    total, at_x, reference_at_x = sum(reference.values()), defaultdict(float), Counter()
    for (x, _), mass in suspect.items():
        at_x[x] += mass
    for (x, _), count in reference.items():
        reference_at_x[x] += count
    result = 0.0
    for x, y in {*reference, *suspect, *target.items()}:
        if x in reference_at_x:
            inverted = (suspect.get((x, y), 0) / at_x[x] - p_w * (target[x] == y)) / (1 - p_w) if at_x[x] else 0
            result += abs(inverted * reference_at_x[x] - reference.get((x, y), 0)) / total / 2
    return result


def detect(reference, suspect, secret, p_w, concentration=0.1, draws=500, seed=0):
    """The distance, and the distances of the prior's draws."""
    target, random = targets(reference, secret), np.random.default_rng(seed)
    support = sorted({*reference, *target.items()})
    vectors = random.dirichlet(np.full(len(support), concentration), draws)
    null = [distance(reference, dict(zip(support, vector, strict=True)), target, p_w) for vector in vectors.tolist()]
    return distance(reference, suspect, target, p_w), np.array(null)
