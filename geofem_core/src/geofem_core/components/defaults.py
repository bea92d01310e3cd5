"""All that the core knows about plugins: the names it asks for, and who provides them."""

DEFAULTS = {
    "space": "lagrange",
    "operator": "generic",
    "detector on one mesh": "connectivity",
    "detector across meshes": "sat",
    "exact quadrature": "gm",
    "positive quadrature": "tensor",
    "solver": "auto",
    "nonlinear solver": "newton",
    "parallel solver": "petsc",
    "eigensolver": "arpack",
    "mesh reader": "file",
    "CAD reader": "gmsh",
    "picture writer": "png",
}
CAD_EXTENSIONS = ("geo", "step", "stp", "iges", "igs", "brep")

STANDARD = {
    "geofem-assembly": "operator: generic pairwise mass laplace convection divergence elasticity "
    "load; detector: connectivity",
    "geofem-basix": "space: rt bdm nedelec cr mini",
    "geofem-box": "mesh: box",
    "geofem-eigen": "eigensolver: arpack lobpcg",
    "geofem-functions": "function: table erf erfc erfcx erfinv erfcinv gamma gammaln digamma expit "
    "exp1 expi ellipk ellipe j0 j1 y0 y1 i0 i1 k0 k1 jv yv iv kv hankel1 hankel2 spherical_jn "
    "spherical_yn spherical_in spherical_kn",
    "geofem-gm": "quadrature: gm",
    "geofem-gmsh": "mesh: gmsh",
    "geofem-html": "writer: html",
    "geofem-lagrange": "space: lagrange real; quadrature: vertex",
    "geofem-meshio": "mesh: file; writer: vtu vtk xdmf pvd",
    "geofem-multigrid": "solver: multigrid",
    "geofem-npz": "mesh: npz; writer: npz",
    "geofem-pardiso": "solver: pardiso",
    "geofem-petsc": "solver: petsc",
    "geofem-plates": "space: hermite morley argyris",
    "geofem-plot": "writer: png svg pdf gif",
    "geofem-pyamg": "solver: amg",
    "geofem-rslab": "solver: rslab",
    "geofem-sat": "detector: sat",
    "geofem-schemes": "scheme: backward_euler crank_nicolson bdf2 adaptive sdirk4 ssprk3 "
    "generalized_alpha; continuation: load_steps arc_length",
    "geofem-shapely": "mesh: polygon; detector: strtree",
    "geofem-solvers": "solver: auto direct cg minres gmres newton",
    "geofem-sphere": "mesh: sphere",
    "geofem-tensor": "quadrature: tensor",
}

# These came after the first release, so a user's plugin may have had the name first, and keeps it.
YIELDING = {
    *(("solver", "rslab"), ("mesh", "gmsh"), ("quadrature", "vertex"), ("writer", "gif")),
    ("writer", "html"),
    *(("space", name) for name in ("hermite", "morley", "argyris", "real")),
}
# Likewise these options of standard writers: in [output], a user's writer keeps such a key.
YIELDING_KEYS = {
    *("show", "component", "deform", "scale", "limits", "contours", "streamlines", "edges"),
    *("cut", "view", "line"),
}


def standard_distribution(kind: str, name: str) -> str | None:
    """The distribution to install for a standard component."""
    for distribution, provided in STANDARD.items():
        for part in provided.split("; "):
            if part.startswith(f"{kind}:") and name in part.split()[1:]:
                return distribution
    return None
