// A camera on a turntable about the z axis, and the gestures that move it.
//
// plotly's own gestures do not follow the pointer, and it does not tell its projection, which the
// probe needs. So the camera is kept here, and plotly is told where it stands.

const SLOPE = Math.tan(Math.PI / 8); // Half of plotly's fixed field of view, from top to bottom.
const NEAREST = 0.02; // plotly draws nothing within 0.01 of the eye.
const VIEWS = { oblique: [36, 25], x: [90, 0], y: [0, 0], z: [0, 90] }; // Azimuth and elevation.

class Camera {
  constructor(element) {
    this.element = element;
  }

  /** The directions to the right, upwards and towards the eye. */
  get directions() {
    const [turn, tilt] = [this.azimuth, this.elevation].map((degrees) => (degrees * Math.PI) / 180);
    const [c, s] = [Math.cos(turn), Math.sin(turn)];
    return [
      [c, s, 0],
      [-s * Math.sin(tilt), c * Math.sin(tilt), Math.cos(tilt)],
      [s * Math.cos(tilt), -c * Math.cos(tilt), Math.sin(tilt)],
    ];
  }

  /** The pixels for a unit of length at a unit of distance. */
  get focalLength() {
    return this.element.clientHeight / 2 / SLOPE;
  }

  get forPlotly() {
    const [, up, back] = this.directions;
    const eye = this.centre.map((x, axis) => x + this.distance * back[axis]);
    const xyz = ([x, y, z]) => ({ x, y, z });
    return { up: xyz(up), center: xyz(this.centre), eye: xyz(eye) };
  }

  /** Takes one of the VIEWS, from as near as it can with all points in sight. */
  frame(view, positions) {
    [this.azimuth, this.elevation] = VIEWS[view];
    this.centre = positions.map(middleOf);
    const [right, up, back] = this.along(positions);
    const aspect = this.element.clientWidth / this.element.clientHeight || 1;
    const aside = (p) => Math.max(Math.abs(right[p]) / aspect, Math.abs(up[p]));
    const needed = back.map((near, p) => near + aside(p) / (0.9 * SLOPE));
    this.distance = Math.max(NEAREST, extremes(needed)[1]);
    this.farthest = 8 * this.distance;
  }

  /** The points' coordinates from the centre in the three directions. */
  along([xs, ys, zs]) {
    return this.directions.map((direction) => {
      const [a, b, c] = direction;
      const start = dot(direction, this.centre);
      return xs.map((x, p) => a * x + b * ys[p] + c * zs[p] - start);
    });
  }

  /** Each point's pixel within the element, and its depth along the view. */
  projected(positions) {
    const [right, up, back] = this.along(positions);
    const { focalLength, distance } = this;
    const { clientWidth, clientHeight } = this.element;
    const depth = back.map((near) => distance - near);
    return {
      x: right.map((x, p) => clientWidth / 2 + (focalLength * x) / depth[p]),
      y: up.map((y, p) => clientHeight / 2 - (focalLength * y) / depth[p]),
      depth,
    };
  }

  turn(dx, dy) {
    this.azimuth -= 0.4 * dx;
    this.elevation = Math.max(-90, Math.min(90, this.elevation + 0.4 * dy));
  }

  /** Moves what lies as deep as the centre by so many pixels. */
  pan(dx, dy) {
    const [right, up] = this.directions;
    const length = this.distance / this.focalLength;
    this.centre = this.centre.map((x, axis) => x - length * (dx * right[axis] - dy * up[axis]));
  }

  /** Magnifies about the pixel at `x` and `y` in the window. */
  zoom(factor, x, y) {
    const { left, top, width, height } = this.element.getBoundingClientRect();
    const [dx, dy] = [x - left - width / 2, y - top - height / 2];
    this.pan(-dx, -dy);
    this.distance = Math.max(NEAREST, Math.min(this.farthest, this.distance / factor));
    this.pan(dx, dy);
  }
}

/** Lets the mouse and fingers on `element` move a scene's camera, while that scene is `active`. */
function listenToGestures(element, scene) {
  const { camera } = scene;
  const pressed = new Map();
  const on = (kind, act) =>
    element.addEventListener(kind, (event) => scene.active && act(event), { passive: false });

  on("contextmenu", (event) => event.preventDefault());
  on("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, event);
  });
  on("lostpointercapture", (event) => pressed.delete(event.pointerId));
  on("pointermove", (event) => {
    const before = pressed.get(event.pointerId);
    if (!before) return;
    pressed.set(event.pointerId, event);
    const [dx, dy] = [event.x - before.x, event.y - before.y];
    const other = [...pressed.values()].find((finger) => finger !== event);
    if (other) {
      const gap = ({ x, y }) => Math.hypot(x - other.x, y - other.y) + 1;
      camera.pan(dx / 2, dy / 2);
      camera.zoom(gap(event) / gap(before), (event.x + other.x) / 2, (event.y + other.y) / 2);
    } else if (scene.flat || event.buttons > 1 || event.shiftKey) {
      camera.pan(dx, dy);
    } else {
      camera.turn(dx, dy);
    }
    scene.cameraMoved();
  });
  on("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    camera.zoom(2 ** (-pixels / 400), event.x, event.y);
    scene.cameraMoved();
  });
}
