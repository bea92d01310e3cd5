// Charts with two axes: a field on a line, and the report curves.

function chartLayout(margin) {
  const axis = () => ({
    zeroline: false,
    exponentformat: "e",
    automargin: true,
    gridcolor: "#e3e6ea",
  });
  return { margin, xaxis: axis(), yaxis: axis(), showlegend: false, font: { size: 11 } };
}

/** A field on a 1D mesh as its graph. It offers the probe what a Scene does. */
class Graph {
  constructor(element) {
    this.element = element;
  }

  async show(layers, positions, { low, high }) {
    Object.assign(this, { layers, positions });
    const areSame = (p, q) => positions.every((row) => row[p] === row[q]);
    const traces = layers.map(({ simplices, fine }) => {
      const path = fine ? simplices.corners : pathThrough(simplices.corners, areSame);
      const [x, y] = positions.map((row) => path.map((p) => (p === null ? null : row[p])));
      return {
        x,
        y,
        mode: fine ? "markers" : "lines",
        hoverinfo: "skip",
        line: { color: "#2462b0", simplify: false },
      };
    });
    const layout = { ...chartLayout({ l: 60, r: 30, t: 20, b: 40 }), uirevision: `${low} ${high}` };
    layout.xaxis.title = { text: "x" };
    if (low < high) layout.yaxis.range = [1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low];
    await Plotly.react(this.element, traces, layout, {
      displayModeBar: false,
      responsive: true,
      scrollZoom: true,
    });
  }

  async lookFrom() {
    await Plotly.relayout(this.element, { "xaxis.autorange": true, "yaxis.autorange": true });
  }

  /** Only the pointer's x counts, so every place is given its y. */
  projected(pointerY) {
    const area = this.element.querySelector(".nsewdrag").getBoundingClientRect();
    const left = area.left - this.element.getBoundingClientRect().left;
    const [from, to] = this.element.layout.xaxis.range;
    const x = this.positions[0].map((own) => left + (area.width * (own - from)) / (to - from));
    return { x, y: x.map(() => pointerY), depth: x.map(() => 1) };
  }
}

/** A chart for each report. A click on one gives its place on the axis to `onPick`. */
class Curves {
  constructor(element, curves, onPick) {
    this.charts = curves.charts.map(({ name, lines }) => {
      const chart = newElement("div", { className: "chart" });
      element.append(newElement("h3", { textContent: `${name} against ${curves.axis}` }), chart);
      const mode = curves.values.length < 30 ? "lines+markers" : "lines";
      const traces = lines.map((line) => ({
        x: curves.values,
        y: line.values,
        name: line.name,
        mode,
      }));
      const layout = {
        ...chartLayout({ l: 10, r: 10, t: 6, b: 20 }),
        hovermode: "x",
        showlegend: lines.length > 1,
      };
      return {
        chart,
        draw: () => Plotly.newPlot(chart, traces, layout, { displayModeBar: false }),
      };
    });
    this.onPick = onPick;
  }

  async draw() {
    for (const { chart, draw } of this.charts) {
      await draw();
      chart.on("plotly_click", ({ points }) => this.onPick(points[0].x));
    }
  }

  /** Marks the frame that is shown. */
  async mark(x) {
    if (x === null || x === this.marked) return;
    this.marked = x;
    const line = { color: "#c0392b", width: 1 };
    for (const { chart } of this.charts) {
      await Plotly.relayout(chart, {
        shapes: [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line }],
      });
    }
  }
}
