"""The row test, written plainly from docs/method.md, one row and one key at a time. It shares no product code."""

import json
import math
import re
import struct
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import accumulate, product

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from tests.oracle import number, subkey


def digest(data):
    mac = CMAC(algorithms.AES(bytes(16)))
    mac.update(data[:256])
    return int.from_bytes(mac.finalize()[:8], "big")


def value(text):
    data = re.sub(rb"[ t]00:00:00\Z", b"", text.encode().strip().lower())
    if re.fullmatch(rb"[+-]?(\d{1,15}|\d*\.\d+|\d+\.|\d*\.?\d+e[+-]?\d{1,2})", data):
        number = float(data) + 0.0
        (bits,) = struct.unpack(">Q", struct.pack(">d", number))
        return bits if number.is_integer() else (bits + 2**11) // 2**12 * 2**12
    blank = data.decode() in ("na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null")
    return 0x7FF8 * 2**48 + digest(b"" if blank else data) // 2**13


def block(key, first, second):
    data = first.to_bytes(8, "big") + second.to_bytes(8, "big")
    return int.from_bytes(Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(data)[:8], "big")


def identities(rows):
    """Each row maps its columns to their texts."""
    earlier, found = Counter(), []
    for row in rows:
        content = sum(block(bytes(16), digest(column.encode()), value(text)) for column, text in row.items())
        found.append((content + earlier[content]) % 2**64)
        earlier[content] += 1
    return found


def pick_number(secret, identity):
    return block(subkey(secret, "rows"), identity, 0)


def read_stock(data):
    """The header, the identities, and the rows: labels as codes, and other cells as values."""
    line, _, rest = data.partition(b"\n")
    header, columns = json.loads(line), []
    for kind in ("<u8", *(column["type"] for column in header["columns"])):
        layout = f"<{header['rows']}{ {'<i1': 'b', '<i2': 'h', '<i4': 'i', '<u8': 'Q'}[kind] }"
        cells = struct.unpack_from(layout, rest)
        columns.append([value(str(cell)) for cell in cells] if kind == "<i4" else cells)
        rest = rest[-(-struct.calcsize(layout) // 8) * 8 :]
    names = [column["name"] for column in header["columns"]]
    return header, columns[0], [dict(zip(names, cells, strict=True)) for cells in zip(*columns[1:], strict=True)]


class Layer:
    """One plain layer of a bundle's counts.json, with a stock's rules."""

    def __init__(self, counts, index, header):
        stored, self.plan, self.index = counts["layers"][index], counts["plan"]["layers"][index], index
        (branch,), self.labels = stored["branches"], counts["labels"]
        self.rules = header["rules"] if self.plan["scheme"] == "plausible" else []
        self.candidates = defaultdict(list)  # by x: the labels of each, and its weight
        self.allowed = defaultdict(list)
        for cell, weight, allowed in zip(stored["candidates"], stored["weight"], stored["allowed"], strict=True):
            self.allowed[tuple(branch["x_tuples"][stored["cell_x"][cell]])].append(allowed)
            y = dict(zip(self.plan["y"], branch["y_tuples"][stored["cell_y"][cell]], strict=True))
            followers = {
                r["other"]: r["follows"][y[r["edited"]]] for r in self.rules if "follows" in r and r["edited"] in y
            }
            self.candidates[tuple(branch["x_tuples"][stored["cell_x"][cell]])].append((followers | y, weight))
        self.logits, self.boosts = counts.get("logits"), counts["plan"].get("boosts")
        self.moving = {
            *self.plan["y"],
            *(r["other"] for r in self.rules if "follows" in r and r["edited"] in self.plan["y"]),
        }

    def is_held(self, row):
        return {*self.plan["x"], *self.plan["y"]} <= row.keys()

    def x(self, row):
        return tuple(row[column] for column in self.plan["x"]) if self.is_held(row) else None

    def law(self, x):
        total = sum(weight for _, weight in self.candidates.get(x, ()))
        return [weight / total for _, weight in self.candidates.get(x, ())]

    def target(self, secret, x):
        labels = [self.labels[column][code] for column, code in zip(self.plan["x"], x, strict=True)]
        running = list(accumulate(weight for _, weight in self.candidates[x]))
        return bisect_right(running, number(subkey(secret, f"layer/{self.index}"), labels) % running[-1])

    def outcome(self, row, candidate):
        new = self.candidates[self.x(row)][candidate][0]
        barred = any(
            [row[rule["other"]], new[rule["edited"]]] in rule.get("impossible", ())
            for rule in self.rules
            if rule["edited"] in new and rule["other"] in row.keys() - new.keys()
        )
        return row if barred else row | new

    def is_known(self, row, labelled):
        read = (p["column"] for column in self.plan["y"] for p in self.logits[column]["predictors"])
        return all(c in row and row[c] != (-1 if c in labelled else 2**64 - 1) for c in read)

    def chance(self, row, identity, candidate, is_known=True):
        """Of acceptance, in parts of 2**16."""
        if not self.boosts:
            return 2**16
        listed = [{column: new[column] for column in self.plan["y"]} for new, _ in self.candidates[self.x(row)]]
        old, new, fit = {column: row[column] for column in self.plan["y"]}, listed[candidate], identity % 2
        if old not in listed or old == new:
            return 0
        if not is_known:
            return min(int(self.allowed[self.x(row)][candidate] / max(self.boosts) * 2**16), 2**16)
        rest, gain = {column: cell for column, cell in row.items() if column not in old}, 0
        for column in old:
            logit = self.logits[column]
            was, now = logit["classes"][old[column]], logit["classes"][new[column]]
            scores = [base + term(logit, rest, fit, k) for k, base in enumerate(logit["base"][fit])]
            powers = [power(2 * (score - max(scores))) for score in scores]
            if was != now and min(powers[was], powers[now]) * max(50, 2 * len(scores)) < sum(powers):
                return 0
            gain += 2 * (scores[now] - scores[was]) + term(logit, new, fit, now) - term(logit, old, fit, was)
        return int(power(gain) * (self.boosts[self.index] / max(self.boosts)))


def power(exponent):
    return round(2**16 * math.exp(min(exponent, 0) / 32))


def term(logit, cells, fit, k):
    total = 0
    for predictor in (predictor for predictor in logit["predictors"] if predictor["column"] in cells):
        cell = cells[predictor["column"]]
        if predictor["groups"]:
            group = predictor["groups"][cell] if cell >= 0 else -1
        else:
            (number,) = struct.unpack(">d", struct.pack(">Q", cell))
            group = -1 if math.isnan(number) else bisect_right(predictor["edges"], number)
        total += predictor["weights"][fit][group][k]
    return total


def pick_bar(plan, p_w):
    if "boosts" not in plan:
        return int(p_w / len(plan["layers"]) * 2**64)
    boost = max(plan["boosts"])
    return int(min(p_w, 0.9 / boost) / len(plan["layers"]) * boost * 2**32) * 2**32


def log_e(counts, linkage, secret, p_w):
    """`linkage` is that of a bundle's observation.json."""
    layers = [Layer(counts, i, linkage) for i in range(len(counts["layers"]))]
    bar, shares = pick_bar(counts["plan"], p_w), [*product((0.95, 0.5, 0.25, 0.1, 0.03), [True]), (0.5, False)]
    p, ids, cells, weights = bar / 2**64, linkage["identities"], linkage["cells"], linkage["weights"]

    def agreement(t, row):
        return sum(weight[t] for column, weight in weights.items() if cells[column][t] == row[column])

    logs, lifts = dict.fromkeys(shares, 0.0), defaultdict(list)
    for t, is_changed in enumerate(linkage["differs"]):
        actual = mean = averaged = math.exp(linkage["stranger_score"][t] / 16)
        pending = []
        for j in (j for j, row in enumerate(linkage["row"]) if row == t):
            source, is_claimed = {column: own[j] for column, own in linkage["sources"].items()}, linkage["claimed"][j]
            plain, outcomes, swings = math.exp(linkage["unedited_score"][j] / 16), [], []
            u = pick_number(secret, ids[j])
            averaged += plain
            for layer in layers:
                x, shown, each, untargeted = layer.x(source), layer.moving & weights.keys(), [], plain
                swings.append(0)
                if any(linkage["inherited"][column][t] for column in shown & linkage["inherited"].keys()):
                    untargeted = plain / 512
                elif shown and not layer.is_held(source):
                    gain = sum(weights[column][t] for column in shown if cells[column][t] != source[column])
                    untargeted = plain * (1 / 4 + (gain > 0) * math.exp(gain / 16) / 8)
                    untargeted = plain + (untargeted - plain) / max([1, *(layer.boosts or ())])
                else:
                    gains = [
                        agreement(t, layer.outcome(source, c)) - agreement(t, source) for c in range(len(layer.law(x)))
                    ]
                    is_known = not layer.boosts or layer.is_known(source, linkage["labels"])
                    chances = [layer.chance(source, ids[j], c, is_known) for c in range(len(gains))]
                    more = [plain * math.exp(gain / 16) - plain for gain in gains]
                    each = [plain + chance / 2**16 * gain for chance, gain in zip(chances, more, strict=True)]
                    if each:
                        h = layer.target(secret, x)
                        swings[-1] = more[h] * ((u % 2**16 < chances[h]) - chances[h] / 2**16) * is_known
                outcomes.append(each[layer.target(secret, x)] if each else untargeted)
                over_targets = sum(q * k for q, k in zip(layer.law(x), each, strict=True)) if each else untargeted
                averaged += p * (over_targets - plain)
                pending += [((layer, x, c), p * (k - over_targets)) for c, k in enumerate(each)]
            over_picks = p * sum(outcomes) + (1 - p * len(layers)) * plain
            mean += over_picks
            pick = min(u // bar, len(layers))
            actual += [*outcomes, plain][pick] + [*swings, 0][pick] if is_claimed else over_picks
        for cell, lift in pending:
            lifts[cell].append((lift / averaged, is_changed))
        for s, takes_all in shares:
            logs[s, takes_all] += math.log(1 - s + s * actual / mean) * (takes_all or is_changed)
    for (layer, x), (s, takes_all) in product({cell[:2] for cell in lifts}, shares):
        likely = [
            math.prod(1 + s * lift for lift, is_changed in lifts[layer, x, c] if takes_all or is_changed)
            for c in range(len(layer.law(x)))
        ]
        total = sum(q * each for q, each in zip(layer.law(x), likely, strict=True))
        logs[s, takes_all] += math.log(1 - s + s * likely[layer.target(secret, x)] / total)
    top = max(logs.values())
    return top + math.log(sum(math.exp(each - top) for each in logs.values()) / len(shares))
