// The controls: what they offer for this result, and what they are set to.

const STEPS = 200; // Of a cut, from one end of the mesh to the other.

function offer(id, names) {
  byId(id).replaceChildren(...names.map((name) => new Option(name)));
}

function reveal(id, visible) {
  byId(id).parentElement.hidden = !visible;
}

class Controls {
  /** `onChange` is called whenever the picture has to be drawn anew. */
  constructor(data, geometry, fields, scene, onChange) {
    Object.assign(this, { data, geometry, fields, scene, onChange });
    this.ambient = geometry.components;
    this.size = Math.hypot(...geometry.atNodes(0).map((row) => dot(extremes(row), [-1, 1])));
    // A vector moves the points. A scalar lifts a plane mesh, as for a membrane or a plate.
    const isVector = (field) => field.shape.length === 1 && field.components === this.ambient;
    this.movers = fields.filter(
      (f) => this.ambient > 1 && (isVector(f) || (this.ambient === 2 && f.components === 1)),
    );
    this.cutAxes = range(this.ambient).filter(
      (axis) => data.dim > 1 && (!data.cuts.length || data.cuts.some((cut) => cut.axis === axis)),
    );
    const oblique = this.ambient === 3 && data.dim > 1 && !(data.sampled && data.dim === 3);

    offer("field", [
      ...fields.map((field) => field.name),
      ...(data.groups.length ? ["(groups)"] : []),
    ]);
    offer("part", PARTS);
    offer("deform", [
      "nothing",
      ...this.movers.map((f) => (isVector(f) ? f.name : `${f.name}, as a height`)),
    ]);
    offer("cut", [
      "none",
      ...this.cutAxes.map((axis) => `across ${"xyz"[axis]}`),
      ...(oblique ? ["facing this view"] : []),
    ]);
    this.boxes = showLegend(data, () => {
      byId("ghost").checked = this.ambient === 3;
      onChange();
    });
    byId("frame").max = data.frames.length - 1;
    byId("frame").value = data.modes ? 0 : data.frames.length - 1;
    byId("fixed").checked = !data.modes;
    byId("mesh").checked = !fields.length && data.borders.length > 0;
    const movesAtOnce = (field) => isVector(field) && (data.modes || field.name === "displacement");
    byId("deform").selectedIndex = 1 + this.movers.findIndex(movesAtOnce);
    this.fieldChosen();
    this.moverChosen();
    this.listen();
  }

  listen() {
    const before = {
      field: () => this.fieldChosen(),
      deform: () => this.moverChosen(),
      cut: () => this.cutChosen(),
    };
    document.querySelector("aside").addEventListener("input", ({ target }) => {
      before[target.id]?.();
      this.onChange();
    });
    byId("previous").onclick = () => this.goTo(this.frame - 1);
    byId("next").onclick = () => this.goTo(this.frame + 1);
    byId("play").onclick = () => {
      this.playing = !this.playing;
      byId("play").textContent = this.playing ? "Stop" : "Play";
      if (this.playing) this.goTo(this.frame + 1);
    };
  }

  goTo(frame) {
    const count = this.data.frames.length;
    byId("frame").value = (frame + count) % count;
    this.onChange();
  }

  fieldChosen() {
    this.choices = this.field ? componentsOf(this.field, this.ambient) : [];
    offer(
      "component",
      this.choices.map((choice) => choice.name),
    );
  }

  /** Sets a scale that is plain to see. A true displacement is never shrunk. */
  moverChosen() {
    if (!this.mover) return;
    const arbitrary = this.data.modes || this.mover.components === 1;
    byId("scale").value = formatted(Math.max(this.mover.visibleScale, arbitrary ? 0 : 1), 2);
  }

  cutChosen() {
    const axis = this.cutAxes[byId("cut").selectedIndex - 1];
    const towardsEye = this.scene.camera.directions[2];
    const sense = towardsEye[axis] < -1e-6 ? -1 : 1;
    const normal = axis === undefined ? towardsEye : range(3).map((own) => Number(own === axis));
    const stored = this.data.cuts.filter((cut) => cut.axis === axis);
    const ends = extremes(heightsAbove({ normal, offset: 0 }, this.geometry.atNodes(0)));
    this.cut = byId("cut").selectedIndex ? { axis, normal, sense, stored, ends } : null;
    byId("flip").checked = false;
    byId("position").max = stored.length ? stored.length - 1 : STEPS - 2;
    byId("position").value = byId("position").max >> 1;
  }

  /** Hides the controls that have no effect at present. */
  tidy() {
    const { data, field } = this;
    const several = data.frames.length > 1;
    reveal("field", byId("field").length > 1);
    reveal("component", this.choices.length > 1);
    reveal("part", field?.complex || this.mover?.complex);
    reveal("frame", several);
    reveal("fixed", several && field);
    reveal("deform", this.movers.length);
    reveal("scale", this.mover);
    reveal("cut", this.cutAxes.length);
    reveal("position", this.cut && byId("position").max > 0);
    reveal("flip", this.cut);
    reveal("mesh", data.borders.length);
    reveal("ghost", !field && data.groups.length && this.ambient === 3);
    reveal("legend", !field && data.groups.length);
    for (const axis of "xyz") byId(`along-${axis}`).hidden = this.flat;
  }

  get field() {
    return this.fields[byId("field").selectedIndex];
  }

  get quantity() {
    return (
      this.field &&
      new Quantity(this.field, this.choices[byId("component").selectedIndex], this.part)
    );
  }

  get part() {
    return byId("part").selectedIndex;
  }

  get frame() {
    return Number(byId("frame").value);
  }

  /** The frames whose values the colours have to cover. */
  get colouredFrames() {
    return byId("fixed").checked ? range(this.data.frames.length) : [this.frame];
  }

  get mover() {
    return this.movers[byId("deform").selectedIndex - 1];
  }

  get scale() {
    return Number(byId("scale").value) || 0;
  }

  get flat() {
    return this.ambient < 3 && this.mover?.components !== 1;
  }

  /** The plane of the cut, with a `title` and any stored `faces`; or null. */
  get plane() {
    if (!this.cut) return null;
    const { axis, normal, stored, ends } = this.cut;
    const step = Number(byId("position").value);
    const position = stored[step]?.position ?? ends[0] + ((ends[1] - ends[0]) * (step + 1)) / STEPS;
    const sense = byId("flip").checked ? -this.cut.sense : this.cut.sense;
    const along = "xyz"[axis] ?? `(${normal.map((x) => x.toFixed(3)).join(", ")}) · x`;
    const spread = ends[1] - ends[0];
    return {
      normal: normal.map((x) => sense * x),
      offset: sense * position - 2e-7 * spread, // Just off any plane of vertices.
      faces: stored[step]?.faces,
      title: `cut at ${along} = ${formatted(Math.abs(position) < 1e-6 * spread ? 0 : position, 4, spread)}`,
    };
  }
}
