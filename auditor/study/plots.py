"""Plots of the paper's experiments."""

import io
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from auditor.study.reproduce import Row

_SIZE = (11, 3.4)


def draw(results: Mapping[str, Sequence[Row]]) -> dict[str, bytes]:
    figures = {"true_positives": _distances, "replacement": _replacement, "wrong_keys": _wrong_keys}
    pictures = {}
    for name in figures.keys() & results.keys():
        figure, stream = Figure(_SIZE, layout="constrained"), io.BytesIO()
        figures[name](figure, results[name])
        figure.savefig(stream, format="png", dpi=120)
        pictures[f"{name}.png"] = stream.getvalue()
    return pictures


def _distances(figure: Figure, rows: Sequence[Row]) -> None:
    series = {
        "paper": ("paper", "ko"),
        "distance_100000": ("100,000 rows", "s-"),
        "distance_10000": ("10,000 rows", "^--"),
    }
    for number, axes in enumerate(figure.subplots(1, 3), 1):
        own = [row for row in rows if row["simulation"] == number]
        for field, (label, style) in series.items():
            axes.plot([row["p_w"] for row in own], [row[field] for row in own], style, label=label)
        axes.set(title=f"Simulation {number}", xlabel="p_w", ylabel="distance after the inverse", ylim=(0, None))
        axes.legend()


def _replacement(figure: Figure, rows: Sequence[Row]) -> None:
    titles = {
        "distance": "distance after the inverse",
        "p_value": "inverse test: p",
        "key_log10_p": "key test: log10 p",
    }
    for axes, (field, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for p_w, style in ((0.05, "s-"), (0.1, "^--")):
            own = [row for row in rows if row["p_w"] == p_w]
            axes.plot([row["rounds"] for row in own], [row[field] for row in own], style, label=f"p_w {p_w}")
        if field == "distance":
            axes.plot([200], [0.5], "ko", label="paper")
        axes.set(title=f"Simulation 5, {title}", xlabel="rounds of replacement")
        axes.legend()


def _wrong_keys(figure: Figure, rows: Sequence[Row]) -> None:
    axes = figure.subplots()
    for shift, (field, label) in enumerate((("prior_test_accepts", "inverse test"), ("key_test_accepts", "key test"))):
        bars = axes.bar([i + 0.4 * shift for i in range(len(rows))], [row[field] for row in rows], 0.4, label=label)
        axes.bar_label(bars, fmt="%.3f")
    axes.set_xticks([i + 0.2 for i in range(len(rows))], [f"{row['simulation']}, {row['table']}" for row in rows])
    axes.set(xlabel="simulation and table", ylabel="wrong keys with p ≤ 0.01", ylim=(0, 1.15))
    figure.legend(loc="outside right upper")
