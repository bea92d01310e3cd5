// What lies under the pointer: the nearest simplex there, and the point's weights in it.

const NEAR = 6; // Pixels within which a line or a dot is hit.

/** `screen` has the x, y and depth of each place. Gives {corners, weights, label}, or null. */
function picked(layers, screen, x, y) {
  let best = null;
  for (const { simplices } of layers.filter((layer) => !layer.passive)) {
    const { corners, labels, width } = simplices;
    const weightsIn = [inDot, inLine, inTriangle][width - 1];
    for (let simplex = 0; simplex < labels.length; simplex++) {
      const flat = weightsIn(screen, corners, simplex * width, x, y);
      if (!flat) continue;
      const own = simplices.cornersOf(simplex);
      if (own.some((p) => screen.depth[p] <= 0)) continue;
      // In perspective it is the weights over the depths that are linear on the screen.
      const scaled = flat.map((weight, i) => weight / screen.depth[own[i]]);
      const depth = 1 / scaled.reduce((sum, weight) => sum + weight);
      const meanOf = (row) =>
        dot(
          flat,
          own.map((p) => row[p]),
        );
      const miss = Math.hypot(meanOf(screen.x) - x, meanOf(screen.y) - y) / NEAR;
      // A line goes before the face that it lies on, and before a line further from the pointer.
      const rank = depth * (1 - 0.01 * (3 - width) + 0.005 * miss);
      if (!best || rank < best.rank) {
        best = {
          rank,
          corners: own,
          weights: scaled.map((weight) => weight * depth),
          label: labels[simplex],
        };
      }
    }
  }
  return best;
}

function inDot(screen, corners, first, x, y) {
  const p = corners[first];
  return Math.hypot(screen.x[p] - x, screen.y[p] - y) <= NEAR ? [1] : null;
}

function inLine(screen, corners, first, x, y) {
  const p = corners[first],
    q = corners[first + 1];
  const dx = screen.x[q] - screen.x[p],
    dy = screen.y[q] - screen.y[p];
  const px = x - screen.x[p],
    py = y - screen.y[p];
  const share = Math.min(1, Math.max(0, (px * dx + py * dy) / (dx * dx + dy * dy) || 0));
  return Math.hypot(px - share * dx, py - share * dy) <= NEAR ? [1 - share, share] : null;
}

function inTriangle(screen, corners, first, x, y) {
  const p = corners[first],
    q = corners[first + 1],
    r = corners[first + 2];
  const px = screen.x[p] - x,
    qx = screen.x[q] - x,
    rx = screen.x[r] - x;
  const py = screen.y[p] - y,
    qy = screen.y[q] - y,
    ry = screen.y[r] - y;
  const a = qx * ry - qy * rx,
    b = rx * py - ry * px,
    c = px * qy - py * qx;
  const area = a + b + c;
  const inside = area > 0 ? a >= 0 && b >= 0 && c >= 0 : area < 0 && a <= 0 && b <= 0 && c <= 0;
  return inside ? [a / area, b / area, c / area] : null;
}
