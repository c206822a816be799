"""What leakers do to a table of text cells."""

import io
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.tree import DecisionTreeClassifier

from auditor.study import neural
from auditor.watermark.plan import Layer

Frame, Random = pd.DataFrame, np.random.Generator


def filtered(table: Frame, columns: Sequence[str], random: Random) -> Frame:
    """The rows that hold the commonest label of one column."""
    column = table[random.choice(columns)]
    return table[column == column.mode()[0]]


def overwritten(table: Frame, column: str, random: Random) -> Frame:
    return table.assign(**{column: random.permutation(table[column].to_numpy())})


def noisy(table: Frame, share: float, random: Random) -> Frame:
    def replaced(column: pd.Series) -> pd.Series:
        return column.mask(random.random(len(table)) < share, random.choice(np.array(column.unique()), len(table)))

    return table.apply(replaced)


def cleaned(table: Frame) -> Frame:
    return table.apply(lambda column: column.mask(column.map(column.value_counts(True)) < 0.01, column.mode()[0]))


def mixed(copies: Sequence[Frame], random: Random) -> Frame:
    """Each row of the base table comes from one of the copies."""
    owner = random.integers(len(copies), size=max(copy.index.max() for copy in copies) + 1)
    return pd.concat([copy[owner[copy.index] == i] for i, copy in enumerate(copies)])


def compared(*copies: Frame) -> Frame:
    """Only the rows on which all the copies agree."""
    first, shared = copies[0], reduce(pd.Index.intersection, (copy.index for copy in copies))
    return first.loc[shared][np.all([(first.loc[shared] == copy.loc[shared]).all(axis=1) for copy in copies], axis=0)]


def voted(copies: Sequence[Frame], random: Random) -> Frame:
    """Each cell's commonest value. A tie goes to any of the copies."""
    cells = np.stack([copy.to_numpy() for copy in copies])
    votes = np.stack([(cells == own).sum(axis=0) for own in cells]) + random.random(cells.shape) / 2
    return Frame(np.take_along_axis(cells, votes.argmax(axis=0)[None], axis=0)[0], copies[0].index, copies[0].columns)


def told(copies: Sequence[Frame], original: Frame) -> Frame:
    """The original of each cell on which the copies differ."""
    return copies[0].where(np.all([copy == copies[0] for copy in copies], axis=0), original)


def strangers(table: Frame, measured: Sequence[str], rows: int, random: Random) -> Frame:
    """More rows like these: each is one of them, with its `measured` cells taken from others."""
    drawn = table.sample(rows, replace=True, random_state=random, ignore_index=True)
    return drawn.assign(**{column: random.permutation(drawn[column].to_numpy()) for column in measured})


def flattened(table: Frame, layers: Sequence[Layer], random: Random) -> Frame:
    """Knowing each layer's columns, thin every cell that stands out from Y's marginal down to what it predicts."""
    keep = np.ones(len(table), dtype=bool)
    for layer in layers:
        cell, x, y = (table.groupby(list(c))[c[0]].transform("size") for c in (layer.columns, layer.x, layer.y))
        expected = x * y / len(table)
        keep &= (cell < expected + 2 * np.sqrt(expected)) | (random.random(len(table)) < expected / cell)
    return table[keep]


def cart(table: Frame, random: Random) -> Frame:
    """Column by column, each drawn from the leaf of a tree over the columns before it, as synthpop does."""
    codes, labels = _coded(table)
    drawn = random.choice(codes[:, :1], len(codes))
    for i in range(1, codes.shape[1]):
        tree = DecisionTreeClassifier(min_samples_leaf=5, random_state=0).fit(codes[:, :i], codes[:, i])
        leaves, wanted = tree.apply(codes[:, :i]), tree.apply(drawn)
        order = np.argsort(leaves)
        low, high = (np.searchsorted(leaves[order], wanted, side) for side in ("left", "right"))
        drawn = np.column_stack([drawn, codes[order[random.integers(low, high)], i]])
    return _decoded(drawn, labels)


def copula(table: Frame, random: Random) -> Frame:
    codes, labels = _coded(table)
    ranks = (codes + random.random(codes.shape)).argsort(axis=0).argsort(axis=0)
    correlation = np.corrcoef(norm.ppf((ranks + 0.5) / len(codes)).T)
    shares = norm.cdf(random.multivariate_normal(np.zeros(len(labels)), correlation, len(codes)))
    places = np.minimum(shares * len(codes), len(codes) - 1).astype(int)
    return _decoded(np.take_along_axis(np.sort(codes, axis=0), places, axis=0), labels)


def tvae(table: Frame, random: Random, epochs: int) -> Frame:
    codes, labels = _coded(table)
    rows = neural.tvae(dict(zip(labels, codes.T, strict=True)), len(codes), int(random.integers(99)), epochs)
    return _decoded(np.column_stack(list(rows.values())), labels)


def tabular_argn(table: Frame, random: Random) -> Frame:
    """Trained on the whole file as pandas reads it, so numbers are numbers."""
    typed = pd.read_csv(io.StringIO(table.to_csv(index=False)), keep_default_na=False)
    return neural.tabular_argn(typed, len(table), int(random.integers(99))).astype(str)


def _coded(table: Frame) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    parts = {name: pd.factorize(column, sort=True) for name, column in table.items()}
    return np.column_stack([codes for codes, _ in parts.values()]), {c: np.array(v[1]) for c, v in parts.items()}


def _decoded(codes: np.ndarray, labels: dict[str, np.ndarray]) -> Frame:
    return Frame({name: values[codes[:, i]] for i, (name, values) in enumerate(labels.items())})
