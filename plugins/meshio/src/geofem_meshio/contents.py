"""What a mesh file holds, in the file's own terms and whatever its format."""

from dataclasses import dataclass, field

from geofem_core.extend import Floats, Indices

# Each shape's dimension and number of corners. Corners come first among an element's nodes.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass
class Elements:
    """Elements of one shape and order.

    Attributes:
        nodes: Shape (elements, nodes each): positions among the file's points.
        numbers: What the file calls each element.
        groups: By name, positions within this block.
    """

    shape: str
    nodes: Indices
    numbers: Indices
    groups: dict[str, Indices] = field(default_factory=dict)
    data: dict[str, Floats] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : SHAPES[self.shape][1]]


@dataclass
class Contents:
    """`numbers` is what the file calls each point. `point_sets` are groups given by nodes alone."""

    points: Floats
    numbers: Indices
    blocks: list[Elements]
    point_sets: dict[str, Indices] = field(default_factory=dict)
    point_data: dict[str, Floats] = field(default_factory=dict)
