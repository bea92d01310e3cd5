// Undoing packing.py: text to bytes, and bytes to typed arrays.

async function inflated(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function typedArray({ packed, text }) {
  const Type = { indices: Int32Array, singles: Float32Array, doubles: Float64Array }[packed];
  const planes = await inflated(text);
  const width = Type.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < count; i++) bytes[i * width + plane] = planes[plane * count + i];
  }
  const values = new Type(bytes.buffer);
  if (packed === "indices") {
    for (let i = 0, sum = 0; i < count; i++)
      values[i] = sum += (values[i] >>> 1) ^ -(values[i] & 1);
  }
  return values;
}

/** The same tables, with a typed array in the place of each packed one. */
async function unpacked(tables) {
  const jobs = [];
  const visit = (table) => {
    for (const [key, value] of Object.entries(table)) {
      if (value?.packed) jobs.push(typedArray(value).then((array) => (table[key] = array)));
      else if (value && typeof value === "object") visit(value);
    }
  };
  visit(tables);
  await Promise.all(jobs);
  return tables;
}

const range = (count) => Array.from({ length: count }, (_, i) => i);
const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const middleOf = (values) => dot(extremes(values), [0.5, 0.5]);

/** The least and the largest number in some arrays. NaN is passed over. */
function extremes(...arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (let i = 0; i < values.length; i++) {
      if (values[i] < low) low = values[i];
      if (values[i] > high) high = values[i];
    }
  }
  return [low, high];
}
