"""The keyed target and both tests, written plainly from docs/method.md, one key at a time.

It shares no code with the product. Tests compare against it, and the benchmark times it.
"""

import hashlib
import hmac
import math
from collections import Counter, defaultdict
from math import lgamma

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


def weights(candidates, p):
    """Each candidate is a dict of x, q, n, k, rows (the reference's at x), smoothed, blurred and allowed."""

    def ordinary(z):
        highest = defaultdict(lambda: -math.inf)
        for cell in candidates:
            highest[cell["x"]] = max(highest[cell["x"]], z(cell))
        return [cell for cell in candidates if z(cell) < highest[cell["x"]]]

    def mix(cell, beta):
        return min(max((1 - beta) * cell["smoothed"] + beta * cell["blurred"], 1e-9), 1 - 1e-9)

    rest = ordinary(lambda c: (c["k"] - c["n"] * mix(c, 0)) / math.sqrt(c["n"] * mix(c, 0) + 1))
    beta = max(
        (0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7),
        key=lambda beta: sum(
            c["k"] * math.log(mix(c, beta)) + (c["n"] - c["k"]) * math.log(1 - mix(c, beta)) for c in rest
        ),
    )
    for cell in candidates:
        b = mix(cell, beta)
        cell |= {"b": b, "v": max(cell["n"] * b * (1 - b), 1e-9), "sigma": 1 / (cell["rows"] + 2)}
    rest = ordinary(lambda c: (c["k"] - c["n"] * c["b"]) / math.sqrt(c["v"] + 1))
    excess = sum(
        ((c["k"] - c["n"] * c["b"]) ** 2 - c["v"] * (1 + (c["n"] - 1) * c["sigma"])) / (c["v"] + 1) for c in rest
    )
    drift = min(max(excess / max(sum(c["v"] * (c["n"] - 1) / (c["v"] + 1) for c in rest), 1e-9), 1 / 4000), 1)

    def likelihood(cell, mean):
        c, k, n = 1 / (cell["sigma"] + drift), cell["k"], cell["n"]
        return lgamma(k + mean * c) - lgamma(mean * c) + lgamma(n - k + (1 - mean) * c) - lgamma((1 - mean) * c)

    mean_ratio = Counter()
    for cell in candidates:
        strengths = [p * f * max(cell["allowed"], 0.02) for f in (1, 0.5, 0.25)]
        thinned = [((1 - s) * cell["b"], s) for s in strengths]
        cell["ratio"] = sum(math.exp(likelihood(cell, b + s) - likelihood(cell, b)) for b, s in thinned)
        mean_ratio[cell["x"]] += cell["q"] * cell["ratio"]
    return [round(16 * math.log(0.1 + 0.9 * c["ratio"] / mean_ratio[c["x"]])) if c["n"] else 0 for c in candidates]


def log10_bound(terms, score):
    """`terms` holds, for each marked x, the (q, w) of its candidates."""
    spread = math.sqrt(sum(sum(q * w * w for q, w in x) - sum(q * w for q, w in x) ** 2 for x in terms))
    tops = [max(w for _, w in x) for x in terms]
    bound = min(
        sum(math.log(sum(q * math.exp(t * (w - top)) for q, w in x)) for x, top in zip(terms, tops, strict=True))
        - t * (score - sum(tops))
        for t in (0.25 * 1.1**j / spread for j in range(74))
    )
    if bound >= math.log(1e-4) or sum(tops) - sum(min(w for _, w in x) for x in terms) > 40_000:
        return min(bound / math.log(10), 0)
    law = {0: 1.0}
    for x in terms:
        law, before = defaultdict(float), law
        for total, mass in before.items():
            for q, w in x:
                law[total + w] += mass * q
    return min(bound / math.log(10), math.log10(sum(mass for total, mass in law.items() if total >= score)))


def key_test(counts, layer, suspect, secret, p_w):
    """One plain layer of a bundle's counts.json on a DataFrame: each x's target and weights, and log10 p."""
    stored, plan = counts["layers"][layer], counts["plan"]["layers"][layer]
    (branch,) = stored["branches"]
    xs, ys = (
        [
            tuple(counts["labels"][c][code] for c, code in zip(plan[side], t, strict=True))
            for t in branch[f"{side}_tuples"]
        ]
        for side in "xy"
    )
    known = suspect[np.all([suspect[column].isin(counts["labels"][column]) for column in plan["y"]], axis=0)]
    seen, at_x, rows = cells(known, list(plan["x"]), list(plan["y"])), Counter(), Counter()
    for (x, _), count in seen.items():
        at_x[x] += count
    grid = [(xs[x], ys[y]) for x, y in zip(stored["cell_x"], stored["cell_y"], strict=True)]
    for (x, _), count in zip(grid, stored["cell_rows"], strict=True):
        rows[x] += count
    divisor, by_x = math.gcd(*(at_x[x] for x in xs), *(seen[cell] for cell in grid)) or 1, defaultdict(list)
    for i, (x, y) in enumerate(grid[place] for place in stored["candidates"]):
        given = {name: stored[name][i] for name in ("weight", "smoothed", "blurred", "allowed")}
        by_x[x].append({"x": x, "y": y, "n": at_x[x] // divisor, "k": seen[x, y] // divisor, "rows": rows[x], **given})
    target = {}
    for x, some in by_x.items():
        running = np.cumsum([cell["weight"] for cell in some])
        u = number(subkey(secret, f"layer/{layer}"), x)
        target[x] = some[np.searchsorted(running, u % int(running[-1]), "right")]
        for cell in some:
            cell["q"] = cell["weight"] / running[-1]
    candidates = [cell for some in by_x.values() for cell in some]
    for cell, w in zip(candidates, weights(candidates, p_w / len(counts["layers"])), strict=True):
        cell["w"] = w
    terms = [[(cell["q"], cell["w"]) for cell in some] for some in by_x.values()]
    shown = {x: (target[x]["y"], [cell["w"] for cell in some]) for x, some in by_x.items()}
    return shown, log10_bound(terms, sum(cell["w"] for cell in target.values()))
