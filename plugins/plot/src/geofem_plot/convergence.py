"""Errors against the mesh size, on logarithmic axes."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter


def draw_convergence(sizes: Sequence[float], errors: Mapping[str, Sequence[float]]) -> Figure:
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="longest edge h", ylabel="error")
    for (name, series), marker in zip(errors.items(), "os^Dv" * len(errors), strict=False):
        values = [value or math.nan for value in series]  # Zero has no place on these axes.
        axes.plot(sizes, values, marker=marker, label=name.replace("$", r"\$"))
    axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
