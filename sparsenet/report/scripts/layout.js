// Places for stations that have no position, in time that grows in step with the network.
//
// A part with no position at all starts from pivot MDS (Brandes and Pich), and any other station from a placed
// neighbour. Stress majorization over each station's nearest neighbours then evens the lines out.

const PIVOTS = 16;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** Breadth-first walks that share their arrays, so that each costs only what it reaches. */
class Walker {
  constructor({ count, lines }) {
    this.neighbours = grouped(count, (add) => {
      for (let line = 0; line < lines.count; line++) {
        add(lines.a[line], lines.b[line]);
        add(lines.b[line], lines.a[line]);
      }
    });
    [this.queue, this.depth, this.parent, this.seen] = [0, 0, 0, 0].map(() => new Int32Array(count));
    this.walks = 0;
  }

  /** The stations reached, nearest first. The result and `depth` hold until the next walk. */
  from(sources, most = Infinity) {
    const { queue, depth, parent, seen } = this;
    const { start, items } = this.neighbours;
    const walk = ++this.walks;
    let end = 0;
    for (const source of sources) [queue[end++], depth[source], seen[source]] = [source, 0, walk];
    for (let head = 0; head < end && end < most; head++) {
      const station = queue[head];
      for (let at = start[station]; at < start[station + 1] && end < most; at++) {
        const other = items[at];
        if (seen[other] === walk) continue;
        seen[other] = walk;
        depth[other] = depth[station] + 1;
        parent[other] = station;
        queue[end++] = other;
      }
    }
    return queue.subarray(0, end);
  }
}

function layOut(network) {
  const { x, y, unplaced, count } = network;
  const all = [...unplaced.keys()];
  const loose = all.filter((station) => unplaced[station]);
  if (!loose.length) return;
  const placed = all.filter((station) => !unplaced[station]);
  const box = placed.length ? boundsOf(network, placed) : null;
  const unit = box ? 0.6 * (typicalLength(network) || Math.hypot(box.width, box.height) / Math.sqrt(count)) || 1 : 1;
  const walker = new Walker(network);
  for (const station of walker.from(placed).subarray(placed.length)) {
    x[station] = x[walker.parent[station]] + unit * Math.cos(station * GOLDEN_ANGLE);
    y[station] = y[walker.parent[station]] + unit * Math.sin(station * GOLDEN_ANGLE);
  }
  const parts = [];
  for (const station of loose) {
    if (!Number.isNaN(x[station])) continue;
    parts.push(walker.from([station]).slice());
    spread(network, walker, parts.at(-1), unit);
  }
  relax(network, walker, loose, unit);
  shelve(network, parts, box, unit);
}

/** Classical scaling of the distances from a few stations that lie far apart. */
function spread({ x, y }, walker, part, unit) {
  const size = part.length;
  const nearest = new Float64Array(size).fill(Infinity);
  const columns = [];
  for (let pivot = size - 1; columns.length < Math.min(PIVOTS, size);) {
    walker.from([part[pivot]]);
    const squares = new Float64Array(size);
    let sum = 0;
    for (let at = 0; at < size; at++) {
      sum += squares[at] = walker.depth[part[at]] ** 2;
      nearest[at] = Math.min(nearest[at], squares[at]);
    }
    for (let at = 0; at < size; at++) if (nearest[at] > nearest[pivot]) pivot = at;
    columns.push(squares.map((square) => square - sum / size));
  }
  for (let at = 0; at < size; at++) {
    const mean = columns.reduce((sum, column) => sum + column[at], 0) / columns.length;
    for (const column of columns) column[at] -= mean;
  }
  const [across, along] = principalAxes(columns);
  const spanOf = (values) => values.reduce((a, b) => Math.max(a, b)) - values.reduce((a, b) => Math.min(a, b));
  const scale = (unit * walker.depth[walker.from([part[size - 1]]).at(-1)]) / (spanOf(across) || 1);
  part.forEach((station, at) => {
    // The nudge parts stations that are equally far from every pivot.
    x[station] = scale * across[at] + 0.1 * unit * Math.cos(at * GOLDEN_ANGLE);
    y[station] = scale * along[at] + 0.1 * unit * Math.sin(at * GOLDEN_ANGLE);
  });
}

/** The two leading left singular vectors of these columns, each times the root of its singular value. */
function principalAxes(columns) {
  const dot = (a, b) => {
    let sum = 0;
    for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
    return sum;
  };
  const gram = columns.map((a) => columns.map((b) => dot(a, b)));
  const negligible = 1e-9 * gram.reduce((trace, row, at) => trace + row[at], 0);
  return [1, 2].map((seed) => {
    let vector = columns.map((_, at) => Math.sin(seed * (at + 1)));
    let value = 0;
    for (let round = 0; round < 40; round++) {
      const product = gram.map((row) => dot(row, vector));
      value = Math.sqrt(dot(product, product));
      vector = product.map((entry) => entry / (value || 1));
    }
    gram.forEach((row, i) => row.forEach((_, j) => (row[j] -= value * vector[i] * vector[j])));
    const axis = new Float64Array(columns[0].length);
    if (value <= negligible) return axis; // A single line of levels has no second axis, only rounding errors.
    const weights = vector.map((entry) => entry / value ** 0.25);
    columns.forEach((column, j) => column.forEach((entry, at) => (axis[at] += entry * weights[j])));
    return axis;
  });
}

function relax({ x, y, unplaced }, walker, loose, unit) {
  const reach = clamp(Math.floor(4e5 / loose.length), 8, 200);
  const others = new Int32Array(loose.length * reach).fill(-1);
  const hops = new Float32Array(others.length);
  loose.forEach((station, at) => {
    walker
      .from([station], reach + 1)
      .subarray(1)
      .forEach((other, rank) => {
        others[at * reach + rank] = other;
        hops[at * reach + rank] = walker.depth[other];
      });
  });
  for (let rounds = clamp(Math.floor(1.5e7 / others.length), 10, 300); rounds > 0; rounds--) {
    loose.forEach((station, at) => {
      let [sumX, sumY, total] = [0, 0, 0];
      for (let term = at * reach; term < (at + 1) * reach && others[term] >= 0; term++) {
        const other = others[term];
        // Real distances are not in proportion to hops, so only its own neighbours draw a station to the map.
        if (!unplaced[other] && hops[term] > 1) continue;
        const dx = x[station] - x[other];
        const dy = y[station] - y[other];
        const stretch = (hops[term] * unit) / (Math.sqrt(dx * dx + dy * dy) || unit);
        const weight = 1 / (hops[term] * hops[term]);
        sumX += weight * (x[other] + stretch * dx);
        sumY += weight * (y[other] + stretch * dy);
        total += weight;
      }
      if (total) x[station] = sumX / total;
      if (total) y[station] = sumY / total;
    });
  }
}

/** Set the unconnected parts in rows, below the map if there is one. */
function shelve(network, parts, map, unit) {
  const boxes = parts.map((part) => ({ part, ...boundsOf(network, part) })).sort((a, b) => b.height - a.height);
  const area = boxes.reduce((sum, box) => sum + (box.width + unit) * (box.height + unit), 0);
  const width = Math.max(Math.sqrt(1.6 * area), map?.width ?? 0);
  let [across, top, tallest] = [0, map ? map.bottom - unit : 0, 0];
  for (const box of boxes) {
    if (across && across + box.width > width) [across, top, tallest] = [0, top - tallest - unit, 0];
    for (const station of box.part) {
      network.x[station] += (map?.left ?? 0) + across - box.left;
      network.y[station] += top - box.top;
    }
    across += box.width + unit;
    tallest = Math.max(tallest, box.height);
  }
}
