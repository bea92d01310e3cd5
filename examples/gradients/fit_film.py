"""Fit the heat sink's film coefficient to the temperatures at three places on it.

The readings are made up: they are the model's own for 85 W/(m^2 K), rounded to 0.1 K.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import geofem_core as gf
from geofem_core import dot, grad

READINGS = {(0.03, 0.02, 0.0): 66.8, (0.0015, 0.02, 0.03): 55.8, (0.0243, 0.02, 0.03): 60.0}
mesh = gf.make_mesh("file", path=Path(__file__).parents[1] / "heat_sink/heat_sink.msh")
terms = [
    gf.Term(lambda T, v, at: 200 * dot(grad(T), grad(v)), on="aluminium"),
    gf.Term(lambda T, v, at: 390 * dot(grad(T), grad(v)), on="copper"),
    gf.Term(lambda T, v, at: at.film * (T - 25) * v, on="air"),
    gf.Term(lambda T, v, at: -150e3 * v, on="chip"),
]


def misfit(readings):
    found = {place: readings.integral(lambda T, at: T, at=place) for place in READINGS}
    return sum((found[place] - measured) ** 2 for place, measured in READINGS.items())


def fit(guess=30.0):
    """The film coefficient, and each one that was tried with its misfit and that misfit's slope."""
    problem = gf.Problem(terms, gf.make_space("lagrange", mesh, degree=2), film=guess)
    objective, tries = gf.Objective(problem, misfit, "film"), []

    def noted(film):
        value, slope = objective(film)
        tries.append((film[0], value, slope[0]))
        return value, slope

    best = minimize(noted, objective.start, jac=True, method="L-BFGS-B")
    return best.x[0], np.array(tries)


def draw(path, tries):
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(*tries.T[:2], "o-")
    axes.set(xlabel="film coefficient tried, W/(m² K)", ylabel="squared misfit, K²")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    film, tries = fit()
    print(f"film = {film:.2f} W/(m^2 K) after {len(tries)} solves")
    draw("fit_film.png", tries)
