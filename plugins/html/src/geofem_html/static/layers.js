// Which simplices of a drawing are shown, and how. A layer has `simplices`, and either one
// `colour` or `shares` of a colour `scale` at the places. A `passive` one is not probed.

const GREY = "#c9ced6";

/** The simplices by the key that each is given. Those with the key undefined are left out. */
function sorted(simplices, keyOf) {
  const parts = new Map();
  simplices.labels.forEach((label, simplex) => {
    const corners = simplices.cornersOf(simplex);
    const key = keyOf(label, corners);
    if (key === undefined) return;
    if (!parts.has(key)) parts.set(key, new Simplices(simplices.width));
    parts.get(key).add(corners, label);
  });
  return [...parts];
}

/** The mesh in the colours of some values, and grey where those are not numbers. */
function fieldLayers(data, drawing, values, scale) {
  const spread = scale.high - scale.low;
  const shares = values.map((value) => (spread ? (value - scale.low) / spread : 0.5) || 0);
  const isSkin = data.sets.map((groups) => groups.includes(0));
  const parts = sorted(drawing.faces[Math.min(data.dim, 2)], (label, corners) =>
    isSkin[label] ? corners.every((corner) => Number.isFinite(values[corner])) : undefined,
  );
  return parts.map(([known, simplices]) =>
    known ? { simplices, shares, scale } : { simplices, colour: GREY },
  );
}

function groupColour(data, group) {
  return group ? data.colours.groups[(group - 1) % data.colours.groups.length] : GREY;
}

/** The groups of a label, the smallest first. Group 0, the mesh itself, is not among them. */
function groupsOf(data, label) {
  const tables = (group) => data.groups[group - 1];
  const groups = data.sets[label].filter(Boolean);
  return groups.sort((a, b) => tables(a).dim - tables(b).dim || tables(a).count - tables(b).count);
}

/** Each simplex in the colour of its smallest group that is `shown`. The rest may be a `ghost`. */
function groupLayers(data, drawing, shown, ghost) {
  const colours = data.sets.map((groups, label) => {
    const group = groupsOf(data, label).find((own) => shown[own - 1]);
    return group || groups.includes(0) ? groupColour(data, group) : undefined;
  });
  return drawing.faces.flatMap((all) =>
    sorted(all, (label) => colours[label]).map(([colour, simplices]) => {
      const passive = ghost && colour === GREY;
      return { simplices, colour, passive, opacity: passive ? 0.15 : 1 };
    }),
  );
}

function meshLayers(drawing) {
  const drawn = drawing.borders.filter((simplices) => simplices.labels.length);
  return drawn.map((simplices) => ({ simplices, colour: "#20242b", passive: true, fine: true }));
}
