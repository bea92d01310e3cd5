// Lagrange functions on the cells, as model.py describes them.
//
// A product of simplices is where its planes l_f(xi) are at least 0. For degree k, the node with
// the levels a_f = k l_f(node) has Silvester's function
//
//     prod_f prod_{j < a_f} (k l_f(xi) - j) / (j + 1).
//
// A pyramid has combinations of s^i t^j (1 - z)^max(i, j) z^m, with (s, t) = (x, y) / (1 - z).

/** Points, each given by a block, a cell of that block, and three reference coordinates. */
class Places {
  blocks = [];
  cells = [];
  reference = [];

  get length() {
    return this.cells.length;
  }

  /** Returns the new point's number. */
  add(block, cell, xi) {
    this.blocks.push(block);
    this.reference.push(xi[0] ?? 0, xi[1] ?? 0, xi[2] ?? 0);
    return this.cells.push(cell) - 1;
  }

  /** Adds a weighted mean of some points that `source` has in one cell. */
  addMean(source, points, weights) {
    const xi = [0, 0, 0];
    points.forEach((point, i) => {
      for (let d = 0; d < 3; d++) xi[d] += weights[i] * source.reference[3 * point + d];
    });
    return this.add(source.blocks[points[0]], source.cells[points[0]], xi);
  }
}

function planeLevel(plane, x, y, z) {
  return plane[0] + (plane[1] ?? 0) * x + (plane[2] ?? 0) * y + (plane[3] ?? 0) * z;
}

/** A function of (x, y, z) that gives the basis functions' values, in an array that it reuses. */
function shapeFunctions(planes, { degree, lattice, rational }) {
  const values = new Float64Array(lattice.length);
  if (rational) {
    return (x, y, z) => {
      const below = z < 1 ? 1 - z : 1;
      const functions = lattice.map(
        ([i, j, m]) => (x / below) ** i * (y / below) ** j * (1 - z) ** Math.max(i, j) * z ** m,
      );
      rational.forEach((row, node) => (values[node] = dot(row, functions)));
      return values;
    };
  }
  const levels = planes.map((plane) => lattice.map((node) => dot(plane, [degree, ...node])));
  const factors = new Float64Array(degree + 1).fill(1);
  return (x, y, z) => {
    values.fill(1);
    for (let f = 0; f < planes.length; f++) {
      const level = degree * planeLevel(planes[f], x, y, z);
      for (let j = 0; j < degree; j++) factors[j + 1] = (factors[j] * (level - j)) / (j + 1);
      for (let node = 0; node < values.length; node++) values[node] *= factors[levels[f][node]];
    }
    return values;
  };
}

/** A field or the geometry. It has a row for each component, and then for each imaginary part. */
class NodalFunction {
  constructor(data, table) {
    Object.assign(this, table);
    this.components = table.shape.reduce((product, length) => product * length, 1);
    this.rowCount = this.components * (table.complex ? 2 : 1);
    this.blocks = data.layouts[table.layout].map((basis, block) => ({
      nodes: basis.nodes,
      degree: basis.degree,
      count: data.blocks[block].count,
      weightsAt: shapeFunctions(data.blocks[block].planes, basis),
    }));
  }

  /** Its rows at the nodes. */
  atNodes(frame) {
    if (this.last?.frame === frame) return this.last.rows;
    const { offsets, scales, shares } = this.rows;
    const rows = range(this.rowCount).map((own) => {
      const row = frame * this.rowCount + own;
      const values = new Float64Array(this.nodeCount);
      for (let node = 0; node < values.length; node++) {
        values[node] = offsets[row] + scales[row] * shares[row * values.length + node];
      }
      return values;
    });
    this.last = { frame, rows };
    return rows;
  }

  /** Its rows at some places. */
  at(places, frame = 0) {
    const nodal = this.atNodes(frame);
    const rows = nodal.map(() => new Float64Array(places.length));
    const xi = places.reference;
    for (let p = 0; p < places.length; p++) {
      const { nodes, count, weightsAt } = this.blocks[places.blocks[p]];
      const weights = weightsAt(xi[3 * p], xi[3 * p + 1], xi[3 * p + 2]);
      for (let local = 0; local < weights.length; local++) {
        if (!weights[local]) continue;
        const node = nodes[local * count + places.cells[p]];
        for (let r = 0; r < rows.length; r++) rows[r][p] += weights[local] * nodal[r][node];
      }
    }
    return rows;
  }
}
