// The real numbers that can be shown of a field, and their colours. The browser needs its own
// copy of these rules, which follow `field_components` and `colour_range` in geofem_core.extend.

/** Each has a `name`, and is one `component`, or the root of a `form` in all components. */
function componentsOf(field, ambient) {
  const { shape, components } = field;
  if (components === 1) return [{ name: "", component: 0 }];
  const spatial = shape.every((length) => length === ambient || length === 3);
  const nameOf = (flat) => {
    const indices = [];
    for (const length of [...shape].reverse()) {
      indices.unshift(flat % length);
      flat = Math.floor(flat / length);
    }
    return spatial ? indices.map((i) => "xyz"[i]).join("") : `[${indices.join("][")}]`;
  };
  const choices = [{ name: "magnitude", form: (values) => dot(values, values) }];
  if (shape.length === 2 && shape[0] === shape[1] && [2, 3].includes(shape[0])) {
    choices.unshift({
      name: shape[0] === 3 ? "von Mises" : "von Mises (plane stress)",
      form: misesSquared,
    });
  }
  return [
    ...choices,
    ...range(components).map((component) => ({ name: nameOf(component), component })),
  ];
}

/** 3/2 s : s, where s is the deviator of the symmetric part. A 2 by 2 matrix is filled with zeros. */
function misesSquared(entries) {
  const size = Math.sqrt(entries.length);
  const entry = (i, j) =>
    Math.max(i, j) < size ? (entries[i * size + j] + entries[j * size + i]) / 2 : 0;
  let sum = 0;
  for (let i = 0; i < 3; i++) {
    const j = (i + 1) % 3;
    sum += (entry(i, i) - entry(j, j)) ** 2 / 2 + 3 * entry(i, j) ** 2;
  }
  return sum;
}

const PARTS = ["real part", "imaginary part", "modulus"];

/** One real number at each point: a choice from `componentsOf`, and of a complex field a part. */
class Quantity {
  constructor(field, choice, part) {
    Object.assign(this, { field, choice });
    const starts = !field.complex ? [0] : [[0], [1], [0, 1]][part];
    this.starts = starts.map((start) => start * field.components);
    this.name = [field.name, choice.name, field.complex ? PARTS[part] : ""]
      .filter(Boolean)
      .join(", ");
  }

  of(rows) {
    const { component, form } = this.choice;
    if (!form && this.starts.length === 1) return rows[this.starts[0] + component];
    const entries = new Float64Array(this.field.components);
    return rows[0].map((_, p) => {
      let sum = 0;
      for (const start of this.starts) {
        for (let c = 0; c < entries.length; c++) entries[c] = rows[start + c][p];
        sum += form ? form(entries) : entries[component] ** 2;
      }
      return Math.sqrt(sum);
    });
  }

  at(places, frame) {
    return this.of(this.field.at(places, frame));
  }

  /** Its least and largest values at the nodes, in some frames. */
  extremesIn(frames) {
    const known = (this.field.knownExtremes ??= new Map());
    const ends = frames.map((frame) => {
      const key = `${frame} ${this.name}`;
      if (!known.has(key)) known.set(key, extremes(this.of(this.field.atNodes(frame))));
      return known.get(key).filter(Number.isFinite);
    });
    return extremes(...ends);
  }
}

/** The colours for values from `low` to `high`. They are centred on zero if both signs matter. */
function colourScale([low, high], colours) {
  if (low > high) [low, high] = [NaN, NaN];
  const largest = Math.max(-low, high);
  if (largest && Math.min(-low, high) > 0.05 * largest) {
    return { low: -largest, high: largest, colours: colours.signed };
  }
  return { low, high: high - low > 1e-10 * largest ? high : low, colours: colours.rising };
}

/** A number with enough digits to tell it from others within `spread`. */
function formatted(value, digits, spread = 0) {
  if (!Number.isFinite(value)) return "not a number";
  const extra = spread && value ? Math.floor(Math.log10(Math.abs(value) / spread)) : 0;
  const rounded = Number(value.toPrecision(Math.min(15, digits + Math.max(0, extra))));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}
