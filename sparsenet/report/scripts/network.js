// The network as a graph: the observations at each station, and one line for each pair of stations observed.

const [USED, REJECTED] = [0, 1];
const [ADJUSTED, FIXED, FLOATING, UNDETERMINED] = [0, 1, 2, 3];

/** Lists of items by key. `each` is called twice, and calls its argument with every key and item. */
function grouped(keys, each) {
  const start = new Int32Array(keys + 1);
  each((key) => start[key + 1]++);
  for (let key = 0; key < keys; key++) start[key + 1] += start[key];
  const items = new Int32Array(start[keys]);
  const next = start.slice();
  each((key, item) => (items[next[key]++] = item));
  return { start, items, of: (key) => items.subarray(start[key], start[key + 1]) };
}

function buildNetwork({ stations, observations }) {
  const { from, to, backsight } = observations.values;
  const count = stations.length;
  const rowsAt = grouped(count, (add) => {
    for (let row = 0; row < from.length; row++) {
      add(from[row], row);
      if (to[row] >= 0) add(to[row], row);
      if (backsight && backsight[row] >= 0) add(backsight[row], row);
    }
  });
  const { id, status, fix, right, up } = stations.values;
  const x = right ?? new Float64Array(count).fill(NaN);
  const y = up ?? x.slice();
  const unplaced = new Uint8Array(count).map((_, station) => Number.isNaN(x[station]));
  const lines = buildLines(observations.values, rowsAt, count);
  return { count, names: id, status, fix, x, y, unplaced, mapped: Boolean(right), rowsAt, lines };
}

/** A line takes the worst figures of its observations. An angle has two lines, and an observed coordinate a point. */
function buildLines({ from, to, backsight, status, w, tau, redundancy }, rowsAt, stations) {
  const most = from.length * (backsight ? 2 : 1);
  const unknown = () => new Float32Array(most).fill(NaN);
  const lines = { count: 0, a: new Int32Array(most), b: new Int32Array(most), w: unknown(), tau: unknown() };
  Object.assign(lines, { redundancy: unknown(), used: new Uint8Array(most), rejected: new Uint8Array(most) });
  const latest = new Int32Array(stations).fill(-1);

  function join(station, other, row) {
    if (other < station) return;
    if (latest[other] < 0 || lines.a[latest[other]] !== station) {
      latest[other] = lines.count++;
      lines.a[latest[other]] = station;
      lines.b[latest[other]] = other;
    }
    const line = latest[other];
    if (status[row] === REJECTED) lines.rejected[line] = 1;
    if (status[row] !== USED) return;
    lines.used[line] = 1;
    if (!(lines.redundancy[line] <= redundancy[row])) lines.redundancy[line] = redundancy[row];
    if (Number.isNaN(w[row])) return;
    if (!(lines.w[line] >= Math.abs(w[row]))) lines.w[line] = Math.abs(w[row]);
    if (!(lines.tau[line] >= Math.abs(tau[row]))) lines.tau[line] = Math.abs(tau[row]);
  }

  for (let station = 0; station < stations; station++) {
    for (let at = rowsAt.start[station]; at < rowsAt.start[station + 1]; at++) {
      const row = rowsAt.items[at];
      if (from[row] !== station) join(station, from[row], row);
      else {
        join(station, to[row] < 0 ? station : to[row], row);
        if (backsight) join(station, backsight[row], row);
      }
    }
  }
  return lines;
}

/** The median length of the lines between stations that have positions, or NaN. */
function typicalLength({ x, y, lines }) {
  const lengths = [];
  for (let line = 0; line < lines.count; line += Math.ceil(lines.count / 5000)) {
    lengths.push(Math.hypot(x[lines.a[line]] - x[lines.b[line]], y[lines.a[line]] - y[lines.b[line]]));
  }
  return quantile(lengths, 0.5);
}

function boundsOf({ x, y }, stations) {
  const box = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
  for (const station of stations) {
    box.left = Math.min(box.left, x[station]);
    box.right = Math.max(box.right, x[station]);
    box.bottom = Math.min(box.bottom, y[station]);
    box.top = Math.max(box.top, y[station]);
  }
  return { ...box, width: box.right - box.left, height: box.top - box.bottom };
}
