"""Finding columns that follow from others by a table: look-ups, parts of cells, and bands of a number."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from auditor.watermark.linking.shared import spread
from auditor.watermark.marks.steps.dependence import band_of
from auditor.watermark.planning.rules.profile import Profile, chance_of_agreeing
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.rules.expression import quoted
from auditor.watermark.rules.kinds import LEAST_SHARE, Band, Dependence, LookUp, Part
from auditor.watermark.tuples import ranks

_LEAST_EVIDENCE = 30  # rows that agree with an earlier one, and that a blind guess would have missed
_OF_BLIND = 0.05  # the most misses, beside those of always guessing the commonest value
_COVERED = (0.25, 0.5)  # of the rows must share their source with another row: for one source, and for several
_SCREENED_PAIRS, _SCREENED_MISSES = 600, 0.05
_JOINT_ROWS, _JOINT_COLUMNS = 6000, 50
_MOST_FOR_A_TARGET = 3
_TEXT = np.uint64(0x7FF8 << 48)


def find_dependences(profile: Profile) -> list[Dependence]:
    profile = profile.without_repeats()
    found: dict[tuple[str, ...], Dependence] = {}
    screen = _Screen(profile)
    for rule in (*_of_one_column(profile, screen), *_of_parts(profile, screen)):
        found.setdefault(rule.columns, rule)
    return [*found.values(), *_of_several_columns(profile, list(found.values()))]


def share_kept(groups: Ints, target: Ints, covered: float = 0.0) -> float | None:
    """Of the rows that share their group, those with its commonest target. None unless that makes a rule."""
    sizes = np.bincount(groups)
    shared = sizes[groups] > 1
    rows, target = int(shared.sum()), target[shared]
    if rows < max(covered * len(groups), _LEAST_EVIDENCE):
        return None
    misses, blind = rows - commonest_rows(groups[shared], target), 1 - np.bincount(target).max() / rows
    evidence = (rows - np.count_nonzero(sizes > 1)) * blind
    is_rule = evidence >= _LEAST_EVIDENCE and misses <= min((1 - LEAST_SHARE) * rows, _OF_BLIND * evidence)
    return 1 - misses / len(groups) if is_rule else None


def commonest_rows(groups: Ints, target: Ints) -> int:
    """How many rows hold the commonest target of their group."""
    cells, examples = ranks([groups, target])
    most = np.zeros(groups.max() + 1, dtype=np.int64)
    np.maximum.at(most, groups[examples], np.bincount(cells))
    return int(most.sum())


class _Screen:
    """Compares a few pairs of rows in every column and part at once, which rules out nearly all targets."""

    def __init__(self, profile: Profile) -> None:
        every = [*profile.codes.values(), *(part.codes for part in profile.parts)]
        self.cells = np.stack(every, axis=1, dtype=np.int32)
        self.blind = np.array([1 - chance_of_agreeing(codes) for codes in every])

    def misses(self, groups: Ints | Floats, *, neighbours: bool = False) -> Floats:
        """For each target: how often two rows of one group differ in it, beside how often any two rows do."""
        order = np.argsort(groups, kind="stable")
        ordered = groups[order]
        firsts = np.flatnonzero(np.isfinite(ordered[1:]) if neighbours else ordered[1:] == ordered[:-1])
        if len(firsts) < _LEAST_EVIDENCE:
            return np.ones(len(self.blind))
        firsts = firsts[spread(len(firsts), _SCREENED_PAIRS)]
        differs = self.cells[order[firsts]] != self.cells[order[firsts + 1]]
        misses: Floats = differs.mean(axis=0) / np.maximum(self.blind, 1e-9)
        return misses

    def passed(self, misses: Floats) -> list[int]:
        is_passed = (misses <= 3 * _OF_BLIND) & (misses * self.blind <= _SCREENED_MISSES) & (self.blind > 0)
        return list(np.flatnonzero(is_passed).tolist())


def _covered(profile: Profile, sources: int) -> float:
    return _COVERED[sources > 1] * min(2 * profile.fraction, 1)


def _of_one_column(profile: Profile, screen: _Screen) -> Iterator[Dependence]:
    columns = list(profile.codes)
    for source, groups in profile.codes.items():
        if profile.is_measure(source):
            yield from _bands(profile, screen, source)
        for place in screen.passed(screen.misses(groups)):
            part = profile.parts[place - len(columns)] if place >= len(columns) else None
            target = part.column if part else columns[place]
            codes = part.codes if part else profile.codes[target]
            if target != source and (share := share_kept(groups, codes, _covered(profile, 1))):
                if part:
                    words = f"{part.words} {quoted(target)} follows from {quoted(source)}"
                    yield Part(columns=(source, target)[: 2 - part.is_presence], share=share, words=words)
                else:
                    yield LookUp(columns=(source, target), share=share)


def _bands(profile: Profile, screen: _Screen, source: str) -> Iterator[Band]:
    columns, numbers = list(profile.codes), profile.numbers[source]
    for place in screen.passed(screen.misses(numbers, neighbours=True)):
        if place < len(columns) and 4 * profile.sizes[columns[place]] <= profile.sizes[source]:
            runs = band_runs(profile, source, columns[place])
            if 1 < len(runs) <= 2 * profile.sizes[columns[place]]:
                known = np.isfinite(numbers)
                run = np.searchsorted([low for low, _ in runs], numbers[known], "right")
                if share := share_kept(run, profile.codes[columns[place]][known]):
                    yield Band(columns=(source, columns[place]), share=share, runs=runs)


def band_runs(profile: Profile, source: str, target: str) -> tuple[tuple[float, float], ...]:
    known = np.isfinite(profile.numbers[source])
    return tuple(band_of(profile.numbers[source][known], profile.codes[target][known].astype(np.uint64) + _TEXT))


def _of_parts(profile: Profile, screen: _Screen) -> Iterator[Part]:
    columns = list(profile.codes)
    for part in profile.parts:
        for target in (columns[place] for place in screen.passed(screen.misses(part.codes)) if place < len(columns)):
            if target != part.column and (share := share_kept(part.codes, profile.codes[target], _COVERED[1])):
                words = f"{quoted(target)} follows from {part.words} {quoted(part.column)}"
                yield Part(columns=(part.column, target)[part.is_presence :], share=share, words=words)


def _of_several_columns(profile: Profile, known: Sequence[Dependence]) -> list[LookUp]:
    """Every two sources are tried. The two that come nearest to a target are then tried with each third."""
    sample, columns = profile.take(slice(_JOINT_ROWS)), list(profile.codes)
    screen, found = _Screen(sample), list[LookUp]()
    usable = [column for column in columns if 2 * profile.sizes[column] <= profile.rows][:_JOINT_COLUMNS]
    fractional = {column for column in usable if profile.is_fractional(column)}
    is_label = np.array([not profile.is_measure(column) for column in columns])
    givers = {c: [{*rule.sources} for rule in known if rule.target == c] for c in columns}

    def tried(sources: tuple[str, ...]) -> Floats:
        misses = screen.misses(_joined(sample, sources))[: len(columns)]
        misses[[columns.index(source) for source in sources]] = 1
        if fractional.intersection(sources):  # they repeat in rows that are alike anyway, labels and all
            misses[is_label] = 1
        for target in (columns[place] for place in screen.passed(np.append(misses, np.ones(len(sample.parts))))):
            if len(givers[target]) >= _MOST_FOR_A_TARGET or any(each <= {*sources} for each in givers[target]):
                misses[columns.index(target)] = 1
                continue
            groups = ranks([profile.codes[source] for source in sources])[0]
            if share := share_kept(groups, profile.codes[target], _covered(profile, len(sources))):
                found.append(LookUp(columns=(*sources, target), share=share))
                givers[target].append({*sources})
        return misses

    pairs = {pair: tried(pair) for pair in combinations(usable, 2)}
    nearest = {c: min(pairs, key=lambda pair: pairs[pair][i]) for i, c in enumerate(columns) if pairs and not givers[c]}
    hopeful = (pair for c, pair in nearest.items() if pairs[pair][columns.index(c)] <= 0.9)
    thirds = (
        tuple(c for c in usable if c in (*pair, third)) for pair in hopeful for third in usable if third not in pair
    )
    for sources in dict.fromkeys(thirds):
        tried(sources)
    return found


def _joined(profile: Profile, sources: Sequence[str]) -> Ints:
    """The smallest type that holds the groups, since narrow ones sort much faster."""
    groups = ranks([profile.codes[source] for source in sources])[0]
    return groups.astype(np.min_scalar_type(len(groups)))
