"""A thin-walled steel channel, clamped at one end: its stress under its own weight, and its modes.

SI units. No solver is named: `auto` sees that the factors of such a part are small.
"""

import numpy as np
import shapely

import geofem_core as gf
from geofem_core import div, dot, grad, inner, sym

LENGTH, WIDTH, HEIGHT, WALL = 0.6, 0.06, 0.03, 0.003
YOUNG, POISSON, DENSITY, GRAVITY = 210e9, 0.3, 7850.0, 9.81
SHEAR = YOUNG / (2 * (1 + POISSON))
LAME = 2 * SHEAR * POISSON / (1 - 2 * POISSON)


def channel(hole=0.012, layers=4):
    """The web's plan is triangulated and raised by one layer; the flanges rise further."""
    centres = [shapely.Point(x, WIDTH / 2) for x in np.linspace(0.1, 0.9, 5) * LENGTH]
    web = shapely.box(0, 0, LENGTH, WIDTH) - shapely.MultiPoint(centres).buffer(hole, 4)
    flanges = shapely.box(0, 0, LENGTH, WIDTH) - shapely.box(0, WALL, LENGTH, WIDTH - WALL)
    plan = gf.make_mesh("polygon", geometry=web, size=0.012, regions={"flanges": flanges})
    heights, count = [0, *np.linspace(WALL, HEIGHT, layers + 1)], len(plan.points)
    points = np.vstack([np.column_stack([plan.points, np.full(count, z)]) for z in heights])
    cells = []
    for layer in range(layers + 1):
        below = plan.cells[plan.groups["flanges"].members if layer else slice(None)] + layer * count
        prisms = np.hstack([below, below + count])  # With sorted vertices, neighbours' cuts agree.
        cells += [prisms[:, first : first + 4] for first in range(3)]
    facets = gf.Mesh(points, np.vstack(cells)).boundary_facets
    wall = facets[(points[facets, 0] == 0).all(axis=1)]
    return gf.Mesh(points, np.vstack(cells), groups={"wall": wall})


def stiffness(u, v, at):
    return LAME * div(u) * div(v) + 2 * SHEAR * inner(sym(grad(u)), sym(grad(v)))


def lengthwise_stress(at):
    return LAME * div(at.u) + 2 * SHEAR * grad(at.u)[0, 0]


def solve(mesh):
    """The displacement, the stress along the channel, and the lowest frequencies and modes."""
    V = gf.make_space("lagrange", mesh, degree=2, shape=[3])
    clamp = gf.dirichlet(V, on="wall")
    u = gf.Problem([stiffness, lambda u, v, at: DENSITY * GRAVITY * v[2]], V, clamp).solve()
    stress = gf.derive(lengthwise_stress, mesh, u=u)
    values, modes = gf.Problem(stiffness, V, clamp).eigenpairs(
        lambda u, v, at: DENSITY * dot(u, v), count=3
    )
    return u, stress, np.sqrt(values) / (2 * np.pi), modes


def as_results(frequencies, modes):
    """A mode's frame gets a title, and is drawn deformed."""
    return gf.Results(
        gf.Frame({"u": mode}, "frequency (Hz)", round(frequency, 1), mode=number)
        for number, (frequency, mode) in enumerate(zip(frequencies, modes, strict=True))
    )


if __name__ == "__main__":
    u, stress, frequencies, modes = solve(channel())
    print(u.info.notes[0])
    print(f"the free end sags {-u([LENGTH, WIDTH / 2, 0])[0, 2] * 1e6:.1f} micrometres")
    print("frequencies in Hz:", frequencies.round(1))
    fields = {"stress": stress, **{f"mode_{i}": mode for i, mode in enumerate(modes)}}
    gf.write("results/channel.vtu", u=u, **fields)
    gf.write("results/channel.png", stress=stress, displacement=u)
    gf.write("results/channel-modes.png", as_results(frequencies, modes))
