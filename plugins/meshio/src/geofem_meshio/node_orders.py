"""VTK's cell types by dimension: meshio's name, and each node as the mean of two vertices."""

LINEAR = {
    dim: (name, [(vertex, vertex) for vertex in range(dim + 1)])
    for dim, name in ((1, "line"), (2, "triangle"), (3, "tetra"))
}
QUADRATIC = {
    1: ("line3", [*LINEAR[1][1], (0, 1)]),
    2: ("triangle6", [*LINEAR[2][1], (0, 1), (1, 2), (0, 2)]),
    3: ("tetra10", [*LINEAR[3][1], (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]),
}
