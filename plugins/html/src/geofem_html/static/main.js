// From the controls to the picture, and from the pointer to the probe.
// The body's data-state is "busy" while a picture is being made, then "ready" or "failed".

const HINTS = {
  graph: "Drag or scroll to zoom.",
  flat: "Drag to move, and scroll to zoom.",
  solid: "Drag to turn, drag with the right button to move, and scroll to zoom.",
};

class Viewer {
  constructor(data) {
    this.data = data;
    this.geometry = new NodalFunction(data, data.geometry);
    this.centre = this.geometry.atNodes(0).map(middleOf);
    this.scene = new Scene(byId("view"), byId("axes"));
    const fields = data.fields.map((table) => new NodalFunction(data, table));
    this.controls = new Controls(data, this.geometry, fields, this.scene, () => this.update());

    byId("reset").onclick = () => this.view.lookFrom();
    for (const axis of "xyz") byId(`along-${axis}`).onclick = () => this.view.lookFrom(axis);
    const stage = byId("stage");
    listenToGestures(stage, this.scene);
    stage.onpointermove = stage.onpointerup = (event) => this.probe(event);
    stage.onpointerleave = (event) => event.pointerType === "touch" || showProbe(null);
    stage.onwheel = () => showProbe(null);
  }

  async start() {
    showRun(this.data);
    if (this.data.curves) {
      reveal("curves", true);
      this.curves = new Curves(byId("curves"), this.data.curves, (x) => {
        const distances = this.data.frames.map(({ at }) => Math.abs(at - x));
        this.controls.goTo(distances.indexOf(extremes(distances)[0]));
      });
      await this.curves.draw();
    }
    await this.update();
  }

  /** Draws the picture. Changes that come meanwhile are gathered into one further picture. */
  async update() {
    this.stale = true;
    document.body.dataset.state = "busy";
    if (this.running) return;
    this.running = true;
    try {
      while (this.stale) {
        await new Promise((resolve) => setTimeout(resolve));
        this.stale = false;
        await this.draw();
      }
      document.body.dataset.state = "ready";
    } catch (error) {
      showFailure(error);
    } finally {
      this.running = false;
    }
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => this.controls.playing && this.controls.goTo(this.controls.frame + 1),
      80,
    );
  }

  async draw() {
    const { data, controls } = this;
    const { quantity, frame, plane, mover, flat } = controls;
    const withMesh = byId("mesh").checked;
    controls.tidy();
    showProbe(null);
    const key = JSON.stringify([plane?.normal, plane?.offset, withMesh]);
    if (key !== this.drawingKey) this.drawing = drawingOf(data, this.geometry, plane, withMesh);
    this.drawingKey = key;
    const { drawing } = this;

    const values = quantity?.at(drawing.places, frame);
    const scale =
      quantity &&
      colourScale(
        extremes(quantity.extremesIn(controls.colouredFrames).filter(Number.isFinite), values),
        data.colours,
      );
    const shown = controls.boxes.map((box) => box.checked);
    const layers = quantity
      ? fieldLayers(data, drawing, values, scale)
      : groupLayers(data, drawing, shown, byId("ghost").checked);
    layers.push(...meshLayers(drawing));
    this.shown = { quantity, frame, scale };

    const asGraph = Boolean(quantity) && controls.ambient === 1;
    const moved = mover && `deformed by ${mover.name} × ${formatted(controls.scale, 6)}`;
    const subject = quantity?.name ?? (data.groups.length ? "Groups" : "Mesh");
    byId("caption").textContent = [subject, data.frames[frame].title, moved, plane?.title]
      .filter(Boolean)
      .join("  ·  ");
    const hint = HINTS[asGraph ? "graph" : flat ? "flat" : "solid"];
    byId("hint").textContent = `${hint} Point at the picture to read it.`;
    showColourBar(asGraph ? null : scale);
    await this.useView(asGraph);
    if (asGraph) await this.view.show(layers, [drawing.positions[0], values], scale);
    else await this.view.show(layers, this.positionsInScene(), flat);
    await this.curves?.mark(data.frames[frame].at);
  }

  /** The colour bar comes and goes, so the view's size may have changed too. */
  async useView(asGraph) {
    const element = byId("view");
    if (this.view && this.view instanceof Graph !== asGraph) {
      Plotly.purge(element);
      this.scene.active = false;
    }
    this.view = asGraph ? new Graph(element) : this.scene;
    byId("stage").classList.toggle("graph", asGraph);
    if (element.data && element.clientWidth !== this.width) await Plotly.Plots.resize(element);
    this.width = element.clientWidth;
  }

  positionsInScene() {
    const { mover, frame, part, scale, size } = this.controls;
    const { places, positions } = this.drawing;
    const rows = range(3).map(
      (axis) =>
        positions[axis]?.map((x) => x - this.centre[axis]) ?? new Float64Array(places.length),
    );
    if (mover) {
      const first = mover.complex && part === 1 ? mover.components : 0;
      mover
        .at(places, frame)
        .slice(first, first + mover.components)
        .forEach((shifts, component) => {
          const row = rows[mover.components === 1 ? 2 : component];
          shifts.forEach((shift, p) => (row[p] += scale * shift || 0));
        });
    }
    return rows.map((row) => row.map((x) => x / size));
  }

  probe(event) {
    if (document.body.dataset.state !== "ready" || event.buttons) return showProbe(null);
    const box = byId("view").getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const hit = picked(this.view.layers, this.view.projected(y), x, y);
    showProbe(hit && this.readingAt(hit), x, y);
  }

  /** The lines of the probe: the value or the groups, and the point before any deformation. */
  readingAt({ corners, weights, label }) {
    const { quantity, frame, scale } = this.shown;
    const place = new Places();
    place.addMean(this.drawing.places, corners, weights);
    if (this.data.sampled && quantity) moveToNearestVertex(place);
    const point = this.geometry.at(place).map(([x], axis) => {
      const extent = this.geometry.rows.scales[axis];
      const step = 10 ** (Math.ceil(Math.log10(extent)) - 6);
      return `${"xyz"[axis]} = ${formatted(step ? step * Math.round(x / step) : x, 7, extent)}`;
    });
    const names = groupsOf(this.data, label).map((group) => this.data.groups[group - 1].name);
    const lines = quantity
      ? [`${quantity.name} = ${formatted(quantity.at(place, frame)[0], 6, scale.high - scale.low)}`]
      : names;
    return [...lines, point.join(", ")];
  }
}

/** For a single place in a simplex. */
function moveToNearestVertex(place) {
  const xi = place.reference;
  const largest = Math.max(...xi);
  const nearest = 1 - xi[0] - xi[1] - xi[2] > largest ? -1 : xi.indexOf(largest);
  place.reference = range(3).map((d) => Number(d === nearest));
}

function showFailure(error) {
  byId("caption").textContent = `The picture could not be drawn: ${error.message}.`;
  document.body.dataset.state = "failed";
  console.error(error);
}

try {
  const library = new TextDecoder().decode(await inflated(byId("library").textContent));
  document.head.append(newElement("script", { textContent: library }));
  await new Viewer(await unpacked(JSON.parse(byId("data").textContent))).start();
} catch (error) {
  showFailure(error);
}
