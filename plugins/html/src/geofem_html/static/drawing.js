// Simplices between places in the cells. They depend on the cut, but on no field or frame.

/** Dots, lines or triangles: `width` numbers of places for each, and a label. */
class Simplices {
  corners = [];
  labels = [];

  constructor(width) {
    this.width = width;
  }

  add(corners, label) {
    for (const corner of corners) this.corners.push(corner);
    this.labels.push(label);
  }

  cornersOf(simplex) {
    return this.corners.slice(simplex * this.width, (simplex + 1) * this.width);
  }
}

/** `faces` and `borders` hold Simplices by their dimension. The borders are the mesh lines. */
class Drawing {
  places = new Places();
  faces = [1, 2, 3].map((width) => new Simplices(width));
  borders = [1, 2].map((width) => new Simplices(width));

  /** Adds batches of faces from model.py to `faces` or to `borders`. */
  addBatches(batches, target) {
    for (const { block, template, cells, labels } of batches) {
      const simplices = target[template.simplices[0].length - 1];
      cells.forEach((cell, i) => {
        const first = this.places.length;
        for (const xi of template.points) this.places.add(block, cell, xi);
        for (const row of template.simplices)
          simplices.add(
            row.map((j) => first + j),
            labels[i],
          );
      });
    }
  }
}

/** What is seen of the mesh: all of its skin, or what lies behind a plane. */
function drawingOf(data, geometry, plane, withMesh) {
  const drawing = new Drawing();
  drawing.addBatches(data.faces, drawing.faces);
  if (withMesh) drawing.addBatches(data.borders, drawing.borders);
  if (plane) {
    const heights = heightsAbove(plane, geometry.at(drawing.places));
    for (const kind of ["faces", "borders"]) {
      drawing[kind] = drawing[kind].map((simplices) => clipped(simplices, drawing.places, heights));
    }
    if (plane.faces) drawing.addBatches(plane.faces, drawing.faces);
    else if (data.dim === 3 && !data.sampled) addSection(drawing, data, geometry, plane, withMesh);
  }
  drawing.positions = geometry.at(drawing.places);
  return drawing;
}
