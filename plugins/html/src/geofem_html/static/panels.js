// The text around the picture. Users' names are only ever set as textContent.

const byId = (id) => document.getElementById(id);

function newElement(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function showRun(data) {
  document.title = byId("title").textContent = data.title;
  byId("notes").append(...data.notes.map((note) => newElement("p", { textContent: note })));
  for (const row of data.summary) {
    byId("summary").append(
      newElement("tr", {}, ...row.map((text) => newElement("td", { textContent: text }))),
    );
  }
}

/** Fills the legend, and returns its checkboxes. `onOnly` is told when one group is picked out. */
function showLegend(data, onOnly) {
  const boxes = data.groups.map(() => newElement("input", { type: "checkbox", checked: true }));
  data.groups.forEach(({ name, dim, count }, index) => {
    const swatch = newElement("i");
    swatch.style.background = groupColour(data, index + 1);
    const noun = dim === data.dim ? "cell" : ["point", "edge", "face"][dim];
    const size = newElement("small", {
      textContent: `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`,
    });
    const onclick = () => {
      boxes.forEach((box, other) => (box.checked = other === index));
      onOnly();
    };
    const label = newElement(
      "label",
      {},
      boxes[index],
      swatch,
      newElement("span", { textContent: name }),
      size,
    );
    byId("legend").append(
      newElement("div", {}, label, newElement("button", { textContent: "Only", onclick })),
    );
  });
  return boxes;
}

function showColourBar(scale) {
  byId("bar").hidden = !scale;
  if (!scale) return;
  const { low, high, colours } = scale;
  const constant = !(low < high);
  const middle = colours[colours.length >> 1];
  byId("ramp").style.background = constant
    ? middle
    : `linear-gradient(to top, ${colours.join(", ")})`;
  const values = constant ? [low] : range(5).map((i) => ((4 - i) * low + i * high) / 4);
  const cleaned = values.map((value) => (Math.abs(value) < 1e-12 * (high - low) ? 0 : value));
  byId("ticks").replaceChildren(
    ...cleaned.map((value) => newElement("span", { textContent: formatted(value, 4, high - low) })),
  );
}

/** Shows some lines beside the pixel (x, y) of the stage, or with no lines, nothing. */
function showProbe(lines, x, y) {
  const probe = byId("probe");
  probe.hidden = !lines;
  if (!lines) return;
  probe.textContent = lines.join("\n");
  const { clientWidth, clientHeight } = byId("stage");
  const below = y + 18 + probe.offsetHeight < clientHeight;
  probe.style.left = `${Math.min(x + 14, clientWidth - probe.offsetWidth)}px`;
  probe.style.top = `${below ? y + 18 : y - 10 - probe.offsetHeight}px`;
}
