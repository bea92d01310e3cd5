// The picture in space, which plotly.js draws. No user's text is given to plotly, which would
// read markup in it.

const REACH = 16; // Of the scene, in sizes of the mesh.
const FLAT_SIZE = 40; // A flat mesh needs no fine depths, so it is drawn larger and zooms further.
// plotly takes the light in clip coordinates. Just beyond z = 1, it lies far behind the eye.
const LIGHT = { x: 0.25, y: -1.5, z: 1.00003 };

class Scene {
  constructor(element, axesElement) {
    Object.assign(this, { element, axesElement, camera: new Camera(element) });
  }

  /** Draws layers over places whose `positions` span about 1. A `flat` scene is not turned. */
  async show(layers, positions, flat) {
    const size = flat ? FLAT_SIZE : 1;
    this.positions = positions.map((row) => row.map((x) => size * x));
    if (flat !== this.flat) this.camera.frame(flat ? "z" : "oblique", this.positions);
    Object.assign(this, { layers, flat });
    const reach = size * REACH;
    const axis = () => ({ visible: false, showspikes: false, range: [-reach, reach] });
    const scene = {
      xaxis: axis(),
      yaxis: axis(),
      zaxis: axis(),
      aspectmode: "manual",
      aspectratio: { x: 2 * reach, y: 2 * reach, z: 2 * reach },
      dragmode: "orbit",
      hovermode: false,
      camera: this.camera.forPlotly,
    };
    await Plotly.react(
      this.element,
      [cornerTrace(reach), ...layers.map((layer) => traceOf(layer, this.positions, flat))],
      { scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } },
      { displayModeBar: false, responsive: true, plotGlPixelRatio: devicePixelRatio },
    );
    this.active = true;
    this.pushSurfacesBack();
    this.drawAxes();
  }

  lookFrom(view = this.flat ? "z" : "oblique") {
    this.camera.frame(view, this.positions);
    this.cameraMoved();
  }

  cameraMoved() {
    Plotly.relayout(this.element, { "scene.camera": this.camera.forPlotly });
    this.drawAxes();
  }

  projected() {
    return this.camera.projected(this.positions);
  }

  /**
   * Gives plotly's surfaces a polygon offset, so that lines on them are not half hidden. This is
   * the one use of plotly's internals, and if those change, it does nothing.
   */
  pushSurfacesBack() {
    const glplot = this.element._fullLayout?.scene?._scene?.glplot;
    const surface = glplot?.objects?.find((object) => "triangleCount" in object);
    if (!surface || this.pushedBack) return;
    this.pushedBack = true;
    const methods = Object.getPrototypeOf(surface);
    const { draw } = methods;
    methods.draw = function (camera) {
      this.gl.enable(this.gl.POLYGON_OFFSET_FILL);
      this.gl.polygonOffset(1.5, 4);
      draw.call(this, camera);
      this.gl.disable(this.gl.POLYGON_OFFSET_FILL);
    };
    if (this.layers.length > 1) glplot.redraw();
  }

  drawAxes() {
    const [right, up] = this.camera.directions;
    const arrows = range(3)
      .filter((axis) => Math.hypot(right[axis], up[axis]) > 0.1)
      .map((axis) => {
        const [x, y, colour] = [right[axis], -up[axis], ["#c0392b", "#1e8449", "#2462b0"][axis]];
        return `<line x2="${30 * x}" y2="${30 * y}" stroke="${colour}" stroke-width="2"/>
        <text x="${40 * x}" y="${40 * y + 4}" fill="${colour}" text-anchor="middle">${"xyz"[axis]}</text>`;
      });
    this.axesElement.innerHTML = arrows.join("");
  }
}

/** plotly scales each axis by the data's extent, which would skew the shading of thin parts. */
function cornerTrace(reach) {
  const ends = [-reach, reach];
  return { type: "scatter3d", mode: "none", x: ends, y: ends, z: ends, hoverinfo: "skip" };
}

function traceOf({ simplices, colour, shares, scale, opacity = 1, fine }, positions, flat) {
  const { corners, width } = simplices;
  const colorscale = scale?.colours.map((own, i, all) => [i / (all.length - 1), own]);
  const colouring = scale && { colorscale, cmin: 0, cmax: 1, showscale: false };
  if (width === 3) {
    const [used, numbers] = renumbered(corners);
    const [x, y, z] = positions.map((row) => used.map((p) => row[p]));
    const [i, j, k] = range(3).map((corner) => numbers.filter((_, n) => n % 3 === corner));
    const light = flat ? { ambient: 1, diffuse: 0 } : { ambient: 0.6, diffuse: 0.45 };
    return {
      ...{ type: "mesh3d", x, y, z, i, j, k, opacity, hoverinfo: "skip" },
      ...(scale ? { intensity: used.map((p) => shares[p]), ...colouring } : { color: colour }),
      lighting: {
        ...light,
        specular: 0,
        fresnel: 0,
        facenormalsepsilon: 0,
        vertexnormalsepsilon: 0,
      },
      lightposition: LIGHT,
    };
  }
  const path = width === 1 ? corners : pathThrough(corners);
  const [x, y, z] = positions.map((row) => path.map((p) => (p === null ? null : row[p])));
  const paint = scale
    ? { color: path.map((p) => shares[p] ?? 0), ...colouring }
    : { color: colour };
  const style =
    width === 1
      ? { mode: "markers", marker: { ...paint, size: fine ? 2 : 8 } }
      : { mode: "lines", line: { ...paint, width: fine ? 1.5 : 9 } };
  return { type: "scatter3d", x, y, z, opacity, hoverinfo: "skip", ...style };
}

/** The places that occur among some corners, and each corner's number among those. */
function renumbered(corners) {
  const known = new Int32Array(extremes(corners)[1] + 1);
  const used = [];
  return [used, corners.map((p) => (known[p] ||= used.push(p)) - 1)];
}

/** Lines as one list of places, with null where the pen is lifted. */
function pathThrough(ends, areSame = (p, q) => p === q) {
  const path = [];
  for (let i = 0; i < ends.length; i += 2) {
    if (!areSame(ends[i], ends[i - 1])) path.push(null, ends[i]);
    path.push(ends[i + 1]);
  }
  return path.slice(1);
}
