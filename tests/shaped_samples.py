"""Meshes of curved cells and of other shapes than simplices, which many tests use."""

import functools
import itertools

import numpy as np

import geofem_core as gf
from geofem_core.extend import cell_shape

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


@functools.cache
def symmetries(name):
    """The orders of a shape's vertices that describe the same cell, mirrored ones too."""
    shape = cell_shape(name)
    edges = {frozenset(edge.vertices) for edge in shape.faces(1)}
    orders = itertools.permutations(range(len(shape.vertices)))
    return np.array([o for o in orders if all(frozenset(o[v] for v in e) in edges for e in edges)])


def shuffled(points, cells, groups=None, seed=0):
    """With the points and cells in random order, and each cell turned or mirrored at random."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(points))
    numbers, turned = np.argsort(order), {}
    for name, rows in cells.items():
        turns = rng.choice(symmetries(name), len(rows))
        turned[name] = numbers[np.take_along_axis(rng.permutation(rows), turns, axis=1)]
    groups = {name: numbers[rows] for name, rows in (groups or {}).items()}
    return gf.Mesh(points[order], turned, groups=groups)


def _grid(dim, count, distortion, seed):
    grid = gf.make_mesh("box", cells=[count] * dim, split=False)
    noise = np.random.default_rng(seed).uniform(-1, 1, grid.points.shape) * distortion / count
    return grid, grid.points + noise * (grid.points % 1 != 0)


def cubes(dim, count=3, distortion=0.2, seed=0):
    """The unit square or cube in distorted and shuffled quadrilaterals or hexahedra."""
    grid, points = _grid(dim, count, distortion, seed)
    sides = {name: group.members for name, group in grid.groups.items()}
    return shuffled(points, grid.maps.take()[0], sides, seed)


def mixed(dim, count=3, distortion=0.15, seed=0):
    """The same in all shapes. In 3D some columns are prisms, and some cubes are six pyramids."""
    grid, points = _grid(dim, count, distortion, seed)
    rows, places = grid.cells, np.indices([count] * dim).reshape(dim, -1)
    halved = (places[0] + 2 * places[1]) % 3 == 0
    if dim == 2:
        triangles = rows[halved][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        cells = {"quadrilateral": rows[~halved], "triangle": triangles}
    else:
        coned = ~halved & (places.sum(axis=0) % 2 == 1)
        centres = len(points) + np.arange(coned.sum()).repeat(6)
        points = np.vstack([points, points[rows[coned]].mean(axis=1)])
        faces = [face.vertices for face in cell_shape("hexahedron").faces(2)]
        cones = np.column_stack([rows[coned][:, faces].reshape(-1, 4), centres])
        outer = (points[cones[:, :4], 2] % 1 == 0).all(axis=1)
        cells = {
            "hexahedron": rows[~halved & ~coned],
            "prism": rows[halved][:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6),
            "pyramid": cones[~outer],
            "tetrahedron": cones[outer][:, [0, 1, 2, 4, 0, 2, 3, 4]].reshape(-1, 4),
        }
    skin = gf.Mesh(points, cells).boundary_facets
    sides = {
        name: skin[(points[skin, side // 2] == side % 2).all(axis=1)]
        for side, name in enumerate(SIDES[: 2 * dim])
    }
    return shuffled(points, cells, sides, seed)


def onto_unit_sphere(mesh):
    points, outer = mesh.points.copy(), np.unique(mesh.boundary_facets)
    points[outer] /= np.linalg.norm(points[outer], axis=1, keepdims=True)
    return points


def ball(dim, refinements=1, degree=2, split=True):
    """The unit disc or ball, from simplices around its centre or from cubes around a cube."""
    if split:
        points = np.vstack([np.eye(dim), -np.eye(dim), np.zeros(dim)])
        cells = list(itertools.product(*((i, i + dim) for i in range(dim)), [2 * dim]))
    else:
        cube = cell_shape(f"cube{dim}")
        corners = (2 * cube.vertices - 1) / np.sqrt(dim)
        points, outer = np.vstack([corners / 2, corners]), len(corners)
        shells = [np.array(face.vertices) for face in cube.faces(dim - 1)]
        rows = [[*face, *(face[::-1] if dim == 2 else face) + outer] for face in shells]
        cells = {cube.name: [range(outer), *rows]}
    mesh = gf.refine(gf.Mesh(points, cells, fit=onto_unit_sphere), refinements)
    return gf.curve(mesh, degree)


def wavy(mesh, degree=2, height=0.04):
    """With all cells curved, under a map that keeps the sides of the unit cube in their planes."""

    def fit(fine):
        x = fine.points
        return x + height * np.sin(np.pi * x) * np.sin(2 * np.pi * np.roll(x, 1, axis=1))

    fitted = gf.Mesh(mesh.points, mesh.maps.take()[0], groups=mesh.groups, fit=fit)
    return without_fit(gf.curve(fitted, degree))


def without_fit(mesh, scale=1.0, shift=0.0):
    """The same cells, as a file would give them; in other units and elsewhere, if asked."""
    cells, bends = mesh.maps.take()
    bends = bends and type(bends)(bends.degree, bends.cells, scale * bends.offsets)
    return gf.Mesh(scale * mesh.points + shift, cells, groups=mesh.groups, bends=bends)
