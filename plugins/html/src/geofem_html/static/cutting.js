// Cutting by the plane normal . x = offset. What lies above it is taken away.
//
// New points are found in reference coordinates, so they lie in the true cells, curved ones too.

function heightsAbove({ normal, offset }, positions) {
  const heights = new Float64Array(positions[0].length).fill(-offset);
  positions.forEach((row, axis) => row.forEach((x, p) => (heights[p] += normal[axis] * x)));
  return heights;
}

/** The weights of two points whose mean has the height 0. */
function crossingWeights(first, second) {
  return [second / (second - first), first / (first - second)];
}

/** The parts below the plane, by the algorithm of Sutherland and Hodgman. It adds to `places`. */
function clipped(simplices, places, heights) {
  const kept = new Simplices(simplices.width);
  simplices.labels.forEach((label, simplex) => {
    const corners = simplices.cornersOf(simplex);
    const outline = [];
    corners.forEach((from, i) => {
      const to = corners[i + 1] ?? (corners.length === 3 ? corners[0] : from);
      if (heights[from] <= 0) outline.push(from);
      if (heights[from] <= 0 !== heights[to] <= 0) {
        outline.push(
          places.addMean(places, [from, to], crossingWeights(heights[from], heights[to])),
        );
      }
    });
    if (outline.length) kept.add(outline.slice(0, corners.length), label);
    if (outline.length === 4) kept.add([outline[0], outline[2], outline[3]], label);
  });
  return kept;
}

/** Adds the section through solid cells, by marching through the tetrahedra of their template. */
function addSection(drawing, data, geometry, plane, withMesh) {
  const nodeHeights = heightsAbove(plane, geometry.atNodes(0));
  data.blocks.forEach(({ count, planes, template, labels }, block) => {
    const { nodes, degree, weightsAt } = geometry.blocks[block];
    const table = template.points.map((xi) => [...weightsAt(...xi)]);
    const own = new Float64Array(nodes.length / count);
    for (let cell = 0; cell < count; cell++) {
      for (let local = 0; local < own.length; local++)
        own[local] = nodeHeights[nodes[local * count + cell]];
      const [low, high] = extremes(own);
      const bulge = degree > 1 ? (high - low) / 2 : 0;
      if (low - bulge > 0 || high + bulge <= 0) continue;

      const heights = table.map((weights) => dot(weights, own));
      const crossings = new Map();
      const crossing = ([from, to]) => {
        const key = from * heights.length + to;
        if (!crossings.has(key)) {
          const [a, b] = crossingWeights(heights[from], heights[to]);
          const xi = template.points[from].map((x, d) => a * x + b * template.points[to][d]);
          const sides = planes.filter((side) => Math.abs(planeLevel(side, ...xi)) < 1e-10);
          crossings.set(key, { point: drawing.places.add(block, cell, xi), sides });
        }
        return crossings.get(key);
      };
      for (const tetrahedron of template.simplices) {
        const outline = crossedEdges(tetrahedron, heights).map(crossing);
        if (outline.length) addPolygon(drawing, outline, labels[cell], withMesh);
      }
    }
  });
}

/** The edges that the plane crosses, in order round the section, each from below to above. */
function crossedEdges(tetrahedron, heights) {
  const below = tetrahedron.filter((vertex) => heights[vertex] <= 0);
  const above = tetrahedron.filter((vertex) => heights[vertex] > 0);
  const edges = below.flatMap((from) => above.map((to) => [from, to]));
  return edges.length === 4 ? [edges[0], edges[1], edges[3], edges[2]] : edges;
}

/** An edge of the polygon is a mesh line if both of its ends are on one side of the cell. */
function addPolygon(drawing, outline, label, withMesh) {
  for (let i = 2; i < outline.length; i++) {
    // Corners of their own keep the shading flat, whichever way round the neighbours run.
    const own = [0, i - 1, i].map((j) =>
      drawing.places.addMean(drawing.places, [outline[j].point], [1]),
    );
    drawing.faces[2].add(own, label);
  }
  outline.forEach((from, i) => {
    const to = outline[(i + 1) % outline.length];
    if (withMesh && from.sides.some((side) => to.sides.includes(side))) {
      drawing.borders[1].add([from.point, to.point], 0);
    }
  });
}
