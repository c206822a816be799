"""Linking, written plainly from docs/method.md, for a small suspect whose columns bear the stock's names."""

import hashlib
import math
from collections import Counter, defaultdict
from functools import cache

from tests.oracle_rows import Layer, read_stock, sixteenths

FAR = 2**30


def hashed(text):
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def spread(rows, most):
    return [i * rows // min(rows, most) for i in range(min(rows, most))]


def within(value, low, high):
    return min(max(value, low), high)


def wilson(share, count, sign):
    pull = 16 / count
    return (share + pull / 2 + sign * math.sqrt(pull * share * (1 - share) + pull**2 / 4)) / (1 + pull)


class Linker:
    def __init__(self, counts, stock, suspect):
        """Each row of `suspect` maps columns to codes or values."""
        header, self.identities, self.stock = read_stock(stock)
        kinds = sorted(header["columns"], key=lambda column: "labels" not in column)
        self.types = {column["name"]: column["type"] for column in kinds if column["name"] in suspect[0]}
        self.columns, self.layers = list(self.types), [Layer(counts, i, header) for i in range(len(counts["layers"]))]
        self.moving = [{*y.plan["y"], *next(iter(y.candidates.values()))[0][0]} & {*self.columns} for y in self.layers]
        self.held = {column: Counter(row[column] for row in self.stock) for column in self.columns}
        distinct = [row for _, row in sorted({self.key(row): row for row in suspect}.items())]
        decoys = spread(len(self.stock), within(len(distinct) // 4, 512, 8192))
        self.count, self.rows = len(distinct), distinct + [self.stock[j] for j in decoys]
        self.own, self.pairs, self.common = [None] * self.count + decoys, defaultdict(set), set()
        self.noise = dict.fromkeys(self.columns, 1 / 16)
        self.find_pairs()
        self.weigh()
        if close := [t for t in self.close if t in self.best]:
            for c in self.columns:
                differing = sum(self.rows[t][c] != self.stock[self.best[t]][c] for t in close)
                self.noise[c] = 2.0 ** max(round(math.log2((differing + 1) / (len(close) + 2))), -9)
            self.weigh()

    def key(self, row):
        def number(column):
            assert self.types[column] != "<i4", "narrowed numbers are beyond this oracle"
            return row[column] ^ row[column] >> 32 if self.types[column] == "<u8" else row[column]

        return sum(number(column) * (hashed(column) | 1) for column in self.columns) % 2**64

    def find_pairs(self):
        measured, made, settled = [self.stock[j] for j in spread(len(self.stock), 2048)], [], set()

        def agreeing(block):
            return agreeing_on(frozenset(block))

        @cache
        def agreeing_on(block):
            return sum(math.comb(n, 2) for n in Counter(tuple(row[c] for c in block) for row in measured).values())

        waiting, by_variety = range(len(self.rows)), sorted(self.columns, key=lambda column: agreeing([column]))
        for turn in range(24):
            order = [c for c in by_variety if c not in [(), *self.moving][turn % (len(self.layers) + 1)]]
            tolerated, is_late, block = 0, turn > len(self.layers), []
            crowd = within(2_000_000 // max(len(waiting), 1), *((8, 4096) if turn else (4, 32)))
            if is_late:
                crowd = within(100_000 // max(len(waiting), 1), 8, 256)
                order.sort(key=lambda column: hashed(f"{turn}/{column}"))
                tolerated = crowd * math.comb(len(measured), 2) // (8 * len(self.stock))
            for column in order:
                if not (is_late and any(earlier <= {*block, column} for earlier in made)):
                    block.append(column)
                    if agreeing(block) <= tolerated:
                        break
            if not block or set(block) in made[1:] or (is_late and agreeing(block) > 8 * max(tolerated, 1)):
                continue
            made.append(set(block))
            index = defaultdict(set)
            for j, row in enumerate(self.stock):
                index[tuple(row[c] for c in block)].add(j)
            for t in waiting:
                found = index[tuple(self.rows[t][c] for c in block)]
                if len(found) <= crowd:
                    self.pairs[t] |= found - {self.own[t]}
                elif len(block) == len(self.columns):
                    self.common.add(t)
                if any(not self.differing(t, j) for j in found & self.pairs[t]):
                    settled.add(t)
            closed = self.common | (settled if turn >= len(self.layers) else set())
            waiting = [t for t in range(len(self.rows)) if t not in closed]

    def differing(self, t, j):
        return {column for column in self.columns if self.rows[t][column] != self.stock[j][column]}

    def agreement(self, t, c):
        count = max(self.held[c][self.rows[t][c]] - (t >= self.count), 1)
        return sixteenths(self.noise[c] + (1 - self.noise[c]) * len(self.stock) / count)

    def shortfall(self, t, j):
        losses = {c: self.agreement(t, c) - sixteenths(self.noise[c]) for c in self.differing(t, j)}
        options = [sum(losses.values())]
        for layer, moving in zip(self.layers, self.moving, strict=True):
            x = layer.x(self.stock[j])
            fits = [all(labels[c] == self.rows[t][c] for c in moving) for labels, _ in layer.candidates.get(x, ())]
            if moving & losses.keys() and any(fits):
                chance = sum(q for q, fit in zip(layer.law(x), fits, strict=True) if fit) / 32
                options.append(sum(loss for c, loss in losses.items() if c not in moving) - sixteenths(chance))
        return min(options)

    def weigh(self):
        every, count = range(len(self.rows)), self.count
        self.ranked = {t: sorted((self.shortfall(t, j), j) for j in js) for t, js in sorted(self.pairs.items()) if js}
        self.best = {t: ranked[0][1] for t, ranked in self.ranked.items()}
        self.perfect = [sum(self.agreement(t, column) for column in self.columns) for t in every]
        self.lacks = [self.ranked[t][0][0] if t in self.ranked else 0 if t in self.common else FAR for t in every]
        self.closeness, cuts = [max(self.perfect[t] - 2 * self.lacks[t], -FAR) for t in every], []
        poor = {t for t in every if self.lacks[t] and self.perfect[t] - self.lacks[t] < sixteenths(len(self.stock))}
        for plain in (self.closeness, [-lack for lack in self.lacks]):
            measure = [-FAR if t in poor else plain[t] for t in every]
            for level in sorted({*measure[:count]} - {-FAR}):
                close = [t for t in range(count) if measure[t] >= level]
                seen, decoys = len(close) / count, len(measure) - count
                chance = sum(each >= level for each in measure[count:]) / decoys
                highest = wilson(chance, decoys, 1)
                surely = (wilson(seen, count, -1) - highest) / max(1 - highest, 1 / decoys)
                if surely > 0:
                    cuts.append(((seen >= 3 * chance or surely >= 0.5, surely), (seen - chance) / (1 - chance), close))
        _, self.share, self.close = max(cuts, key=lambda cut: cut[0], default=(None, 0, []))

    def links(self):
        """As `oracle_rows.log_e` takes them. The suspect is too small for the limits on rows and sources to bind."""
        unequal, decoys = [lack > 0 for lack in self.lacks], sorted(self.closeness[self.count :], reverse=True)
        expected = sum(unequal[self.count :]) / len(decoys) * self.count
        share = max(self.share, 1 - sum(unequal[: self.count]) / (expected + 1))
        share = 1 if not self.share and self.count <= 256 else share
        passing = int(len(decoys) * share / 2 / max(1 - share, 1e-9))
        bar, sources, strangers = decoys[passing] if passing < len(decoys) else -FAR, {}, {}
        for t in (t for t in self.ranked if t < self.count):
            strangers[t] = max((bar + self.perfect[t]) // 2, sixteenths(len(self.stock) / 512))
            if self.perfect[t] - self.lacks[t] >= strangers[t] - 16:
                sources[t] = [(lack - self.lacks[t], j) for lack, j in self.ranked[t] if lack <= self.lacks[t] + 112]
        owners = {}
        for *_, t, j in sorted((behind, len(some), t, j) for t, some in sources.items() for behind, j in some):
            owners.setdefault(self.identities[j], (t, j))
        return [
            (self.rows[t], strangers[t] / 16, [(j, owners[self.identities[j]] == (t, j)) for _, j in some])
            for t, some in sources.items()
        ]
