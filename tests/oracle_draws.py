"""Steps and variants, written plainly from docs/method.md, one row and one key at a time. It shares no product code."""

import hashlib
import math
from bisect import bisect_right
from fractions import Fraction
from itertools import accumulate

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.oracle import subkey


def seal(part, secret):
    return hashlib.sha256(b"\0\0\0\6biases" + len(part).to_bytes(4, "big") + part.encode() + secret).hexdigest()


def encrypted(key, identity):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(identity.to_bytes(8, "big") + bytes(8))


def ends(weights):
    return [running * 2**32 // sum(weights) for running in accumulate(weights)]


def chances(weights):
    return [(high - low) / 2**32 for low, high in zip([0, *ends(weights)], ends(weights), strict=False)]


def draw(key, part, identity, weights):
    return bisect_right(ends(weights), int.from_bytes(encrypted(subkey(key, part), identity)[:4], "big"))


def ladder(tolerance, text):
    """The size of a step, in the column's own terms, and how many there are to each side."""
    unit, amount = Fraction(tolerance["unit"]), Fraction(tolerance["amount"])
    try:
        x = Fraction(text) / unit
    except ValueError:
        return 0, 0
    room = max((min(x - low, high - x) for low, high in tolerance["spans"] if low <= x <= high), default=0)
    room = math.floor(min(room, abs(x) * amount / 100 if tolerance["is_percent"] else amount / unit))
    grain = 10 ** max(len(str(int(abs(x)))) - tolerance["figures"], 0) if tolerance["figures"] else 1
    count = min(room // grain, 4)
    return room // grain // max(count, 1) * grain * unit, count


def step_weights(secret, identity, count):
    return [byte**2 + 256 for byte in encrypted(secret, identity)[: 2 * count + 1]]


def moved(tolerance, part, secret, key, identity, text):
    size, count = ladder(tolerance, text)
    return (draw(key, part, identity, step_weights(secret, identity, count)) - count) * size


def step_factors(tolerance, secret, cells):
    """`cells` are each an identity, the stock's number and the suspect's. Every belief is taken as 1."""
    rows = []
    for identity, ours, theirs in cells:
        size, count = ladder(tolerance, ours)
        if count:
            q = chances(weights := step_weights(secret, identity, count))
            mean = sum(i * chance for i, chance in enumerate(q))
            spread = math.sqrt(sum((i - mean) ** 2 * chance for i, chance in enumerate(q)))
            seen = float((Fraction(theirs) - Fraction(ours)) / size) + count
            leans = {pull: (seen - (1 - pull) * mean - pull * count) / spread for pull in (0, 0.5)}
            length = int(size * count / Fraction(tolerance["unit"])).bit_length()
            rows.append((identity, weights, seen, [(i - mean) / spread for i in range(len(q))], length, leans))
    for identity, weights, seen, own, length, leans in rows:
        alike = [row[5] for row in rows if row[4] == length]
        likely = [
            [1 - s + s * (abs(seen - i) <= 0.25) / chance for i, chance in enumerate(chances(weights))]
            for s in (0.97, 0.5, 0.2, 0.05)
        ]
        for weight, pull in ((0.6, 0), (0.25, 0), (0.1, 0), (0.1, 0.5), (0.04, 0.5)):
            scatter = math.sqrt((1 + sum(min(other[pull] ** 2, 400) for other in alike)) / (1 + len(alike)))
            lean = max(-3, min(3, leans[pull] / scatter)) / scatter
            likely.append([math.exp(weight * lean * max(-2, min(2, z))) for z in own])
        yield "steps/0", identity, 1, weights, likely


def variant(variants, secret, identity, codes, is_impossible):
    """The column, the code and the weights of a row's variant, or None."""
    block = encrypted(secret, identity)
    tried, place, label, level = (int.from_bytes(block[at : at + 4], "big") for at in (0, 4, 8, 12))
    column, weights = (variants[field][place % len(variants["columns"])] for field in ("columns", "weights"))
    code, level = (
        bisect_right(list(accumulate(weights)), label % sum(weights)),
        variants["levels"][level % len(variants["levels"])],
    )
    if tried >= variants["bar"] or code == codes[column] or codes[column] < 0 or not weights[codes[column]]:
        return None
    return None if is_impossible(codes, column, code) else (column, code, [256 - level, level])


def variant_likelihoods(weights, colluders, is_held):
    bias, found = weights[1] / 256, []
    ways = [lambda k, c: k / c, lambda k, c: 0.5 if 2 * k == c else 2 * k > c, lambda k, c: k == c]
    for c, way in [(1, ways[0]), *((c, way) for c in (colluders // 2 + 1, colluders) for way in ways)]:
        shown = [
            0.02
            + 0.96 * sum(math.comb(c - 1, k) * bias**k * (1 - bias) ** (c - 1 - k) * way(k + own, c) for k in range(c))
            for own in (0, 1)
        ]
        found.append(shown if is_held else [1 - chance for chance in shown])
    return found


def log10_p(key, factors):
    """Each factor is a part, an identity, a belief, the weights and the likelihoods."""
    logs = [0.0] * len(factors[0][4])
    for part, identity, belief, weights, decoders in factors:
        place, q = draw(key, part, identity, weights), chances(weights)
        for d, likely in enumerate(decoders):
            mean = sum(chance * each for chance, each in zip(q, likely, strict=True))
            logs[d] += math.log(1 - belief + belief * likely[place] / mean)
    log_e = max(logs) + math.log(sum(math.exp(each - max(logs)) for each in logs) / len(logs))
    return min(1e-7 - log_e, 0) / math.log(10)
