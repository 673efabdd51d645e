// Draw one view of the network. The more there is in view, the plainer it is drawn; faults are always drawn in full.

const MOST_STROKED = 15000; // Lines in view. Beyond this they are set pixel by pixel, which is far faster.
const MOST_MARKED = 5000;
const MOST_NAMED = 1200;
const MOST_ELLIPSES = 1200;

/** Returns a note on what was left out at this zoom. */
function drawScene(pen, view, scene) {
  const { network, facts } = scene;
  const across = new Float64Array(network.count);
  const down = new Float64Array(network.count);
  const visible = [];
  const inView = new Uint8Array(network.count);
  for (let station = 0; station < network.count; station++) {
    const x = (across[station] = view.across(network.x[station]));
    const y = (down[station] = view.down(network.y[station]));
    if (x > -20 && x < view.width + 20 && y > -20 && y < view.height + 20) {
      visible.push(station);
      inView[station] = 1;
    }
  }
  const frame = { ...scene, pen, view, across, down, visible, inView, notes: [] };
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, view.width, view.height);
  const gridNames = network.mapped ? drawGrid(pen, view, facts) : [];
  drawLines(frame);
  const pixelsPerMetre = scene.precision.major ? drawPrecisions(frame) : null;
  drawStations(frame);
  if (scene.named) drawNames(frame);
  drawRejections(frame);
  if (scene.selected >= 0) drawSelection(frame);
  pen.font = `10px ${FONT}`;
  for (const name of gridNames) drawHaloed(pen, ...name, SOFT);
  let left = 12;
  if (network.mapped) {
    drawNorth(pen, view, facts);
    left = drawScaleBar(pen, view, left, view.scale, 160, INK) + 28;
  }
  if (pixelsPerMetre) {
    const times = pixelsPerMetre / view.scale;
    const factor = network.mapped ? ` (× ${times < 1 ? plain(times) : thousands(Math.round(times))})` : "";
    drawScaleBar(pen, view, left, pixelsPerMetre, 70, PRECISION, ` for ${scene.precision.noun}s${factor}`);
  }
  return frame.notes.join(" ");
}

/** Call `draw` with the ends of the part of each line that is in view. */
function eachClipped({ network, across, down, view }, lines, draw) {
  const { a, b } = network.lines;
  const { width, height } = view;
  for (let at = 0; at < lines.length; at++) {
    const x = across[a[lines[at]]];
    const y = down[a[lines[at]]];
    const dx = across[b[lines[at]]] - x || 1e-9;
    const dy = down[b[lines[at]]] - y || 1e-9;
    const enter = Math.max(0, Math.min(-x / dx, (width - x) / dx), Math.min(-y / dy, (height - y) / dy));
    const leave = Math.min(1, Math.max(-x / dx, (width - x) / dx), Math.max(-y / dy, (height - y) / dy));
    if (enter <= leave) draw(x + enter * dx, y + enter * dy, x + leave * dx, y + leave * dy);
  }
}

function drawLines(frame) {
  const { pen, styled } = frame;
  const counts = LINE_STYLES.map((_, style) => {
    let count = 0;
    eachClipped(frame, styled.of(style), () => count++);
    return count;
  });
  const total = counts.reduce((sum, count) => sum + count);
  const inPixels = (style) => total > MOST_STROKED && (style < WORST || counts[style] > MOST_STROKED);
  if (total > MOST_STROKED) setPixels(frame, [...counts.keys()].filter(inPixels));
  // Many lines are drawn finer, unless they are so short that they merge into a route.
  const thinning =
    frame.spacing * frame.view.scale < 5 && total < 5000 ? 1.6 : total > 3000 ? 0.55 : total > 400 ? 0.8 : 1;
  LINE_STYLES.forEach((look, style) => {
    if (inPixels(style)) return;
    eachClipped(frame, styled.of(style), (x0, y0, x1, y1) => {
      pen.beginPath();
      // An observed coordinate is a ring around its station.
      if (Math.abs(x1 - x0) + Math.abs(y1 - y0) < 1e-6) pen.arc(x0, y0, 8 * thinning, 0, 2 * Math.PI);
      else {
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
      }
      strokeLines(pen, look, style < WORST ? thinning : Math.max(thinning, 0.7));
    });
  });
}

function setPixels(frame, styles) {
  const { pen, view, styled } = frame;
  const ratio = Math.min(view.ratio, 2);
  const [width, height] = [view.width, view.height].map((size) => Math.ceil(size * ratio) + 1);
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  for (const style of styles) {
    const channels = LINE_STYLES[style].colour.match(/\w\w/g).map((pair) => parseInt(pair, 16));
    const [colour] = new Uint32Array(Uint8Array.of(...channels, 255).buffer);
    eachClipped(frame, styled.of(style), (x0, y0, x1, y1) => {
      const steps = Math.ceil(ratio * Math.max(Math.abs(x1 - x0), Math.abs(y1 - y0))) || 1;
      const dx = (ratio * (x1 - x0)) / steps;
      const dy = (ratio * (y1 - y0)) / steps;
      for (let step = 0; step <= steps; step++) {
        pixels[((ratio * y0 + step * dy) | 0) * width + ((ratio * x0 + step * dx) | 0)] = colour;
      }
    });
  }
  const layer = element("canvas", { width, height });
  layer.getContext("2d").putImageData(image, 0, 0);
  pen.globalAlpha = 0.55; // So that the faults stand out from the mass.
  pen.drawImage(layer, 0, 0, width / ratio, height / ratio);
  pen.globalAlpha = 1;
}

/** Ellipses keep about the same size on the screen at any zoom, at a round exaggeration. Returns their scale. */
function drawPrecisions({ pen, view, network, precision, spacing, boost, across, down, visible, selected, notes }) {
  const { major, minor, bearing, factor, typical } = precision;
  const wanted = (clamp(0.24 * spacing * view.scale, network.count > 1500 ? 9 : 18, 48) * boost) / typical;
  const pixelsPerMetre = network.mapped ? roundDown((1.5 * wanted) / view.scale) * view.scale : wanted;
  let chosen = visible.filter((station) => major[station] > 0);
  if (chosen.length > MOST_ELLIPSES || (chosen.length > 150 && spacing * view.scale < 14)) {
    const largest = new Map();
    const cell = chosen.length > MOST_MARKED ? 64 : 40;
    for (const station of chosen) {
      // The cells are tied to the ground, so that panning does not change the choice.
      const key =
        Math.floor((network.x[station] * view.scale) / cell) * 1009 +
        Math.floor((network.y[station] * view.scale) / cell);
      if (!(major[largest.get(key)] >= major[station])) largest.set(key, station);
    }
    chosen = [...new Set([...largest.values(), ...(major[selected] > 0 ? [selected] : [])])];
    notes.push(`Only the largest ${precision.noun} of each neighbourhood is drawn at this zoom.`);
  }
  const scale = (factor * pixelsPerMetre) / 1000;
  for (const at of chosen) {
    drawPrecision(pen, across[at], down[at], major[at] * scale, minor && minor[at] * scale, bearing?.[at] || 0);
  }
  return pixelsPerMetre;
}

function drawStations(frame) {
  const { pen, view, spacing, marked, styled, across, down, visible, inView, notes } = frame;
  // Marks that run together would hide the colours of the lines. Without lines, they are all there is to see.
  const dense = visible.length > MOST_MARKED || (visible.length > 300 && spacing * view.scale < 7);
  const crowded = dense && styled.items.length > marked.items.length / 2;
  MARKS.forEach((mark, at) => {
    const stations = marked.of(at).filter((station) => inView[station]);
    const plainMark = at <= LAST_PLAIN_MARK;
    if (crowded && plainMark) return;
    if (stations.length > MOST_MARKED) {
      pen.fillStyle = plainMark ? LINE_STYLES[BEST].colour : mark.edge === "#fff" ? mark.fill : mark.edge;
      for (const station of stations) pen.fillRect(across[station] - 1, down[station] - 1, 2, 2);
      return;
    }
    const scale = [
      [1500, 0.3],
      [300, 0.45],
      [60, 0.75],
      [-1, 1],
    ].find(([many]) => stations.length > many)[1];
    for (const station of stations) drawMark(pen, mark, across[station], down[station], scale);
  });
  if (crowded) notes.push("Zoom in for the marks of adjusted stations.");
}

function drawRejections(frame) {
  const middles = [];
  eachClipped(frame, frame.styled.of(REJECTED_LINE), (x0, y0, x1, y1) => middles.push([(x0 + x1) / 2, (y0 + y1) / 2]));
  for (const [x, y] of middles) drawCross(frame.pen, x, y, middles.length > 2000 ? 2 : middles.length > 50 ? 3.5 : 5);
}

/** Control and faults are named first. A name is left out if it would cover another, or a plain name any station. */
function drawNames({ pen, view, network, marked, across, down, visible, inView, selected, notes }) {
  const size = visible.length > 60 ? 10 : 12;
  const gap = visible.length > 400 ? 36 : size + 1;
  const taken = [];
  const covers = (left, right, base) =>
    visible.some(
      (at) => across[at] > left - 3 && across[at] < right + 3 && down[at] > base - size && down[at] < base + 4,
    );
  let omitted = false;
  for (let mark = MARKS.length - 1; mark >= 0; mark--) {
    const stations = marked.of(mark).filter((station) => inView[station]);
    const notable = mark > LAST_PLAIN_MARK;
    if (visible.length > MOST_NAMED && (!notable || stations.length > 30)) {
      omitted ||= stations.length > 0;
      continue;
    }
    pen.font = `${notable ? "600 " : ""}${size}px ${FONT}`;
    for (const station of stations) {
      if (station === selected) continue;
      const name = shortName(network.names[station]);
      const width = pen.measureText(name).width;
      const [x, y] = [across[station], down[station]];
      const isFree = ([left, base]) =>
        left > 0 &&
        left + width < view.width &&
        base > 24 &&
        !taken.some((box) => left < box.right + 3 && left + width > box.left - 3 && Math.abs(base - box.base) < gap) &&
        (notable || !covers(left, left + width, base));
      const [right, left] = [x + 8, x - 8 - width];
      const spot = [
        [right, y - 6],
        [left, y - 6],
        [right, y + 15],
        [left, y + 15],
      ].find(isFree);
      omitted ||= !spot;
      if (!spot) continue;
      taken.push({ left: spot[0], right: spot[0] + width, base: spot[1] });
      drawHaloed(pen, name, ...spot);
    }
  }
  if (omitted) notes.push("Not every name is shown at this zoom.");
}

const shortName = (name) => (name.length > 24 ? `${name.slice(0, 23)}…` : name);

function drawHaloed(pen, text, x, y, colour = INK) {
  Object.assign(pen, { textAlign: "left", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round", fillStyle: colour });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function drawSelection({ pen, network, selected, across, down }) {
  const [x, y] = [across[selected], down[selected]];
  pen.beginPath();
  pen.arc(x, y, 12, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [
    ["#f0e442b0", 7],
    [INK, 1.5],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }
  pen.font = `600 12px ${FONT}`;
  drawHaloed(pen, shortName(network.names[selected]), x + 15, y - 8);
}
