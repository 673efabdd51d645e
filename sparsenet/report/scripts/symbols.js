// Colours, line styles and marks, and their legend. Blue against orange survives the common kinds of colour
// blindness, and every class differs in width, dash or shape as well, for grey print.

const INK = "#1b2733";
const SOFT = "#566472";
const ALARM = "#a50f15";
const PRECISION = "#5e3c99";
const FONT = 'system-ui, "Segoe UI", Roboto, "Liberation Sans", Arial, sans-serif';

// In the order of drawing.
const LINE_STYLES = [
  { colour: "#a3a3a3", width: 1, dash: [2, 4] },
  { colour: "#a3a3a3", width: 1, dash: [7, 3] },
  { colour: "#9dbbd3", width: 1.1, dash: [] },
  { colour: "#4a9bd1", width: 1.5, dash: [] },
  { colour: "#0b5394", width: 2, dash: [] },
  { colour: "#ee9400", width: 3, dash: [] },
  { colour: ALARM, width: 2.2, dash: [7, 4] },
];
const [NOT_USED, NOT_TESTED, BEST, WORST, REJECTED_LINE] = [0, 1, 2, 5, 6];

/** The ways to colour lines. `grade` runs from 0 for the best to 3 for the worst. */
function colourings({ critical }) {
  const byScore = (key, symbol) => {
    const limit = critical[key];
    const [low, high] = limit > 2.2 ? [1, 2] : [limit / 3, (2 * limit) / 3];
    const [a, b, c] = [low, high, limit].map((value) => Number(value.toFixed(2)));
    const names = [`up to ${a}`, `${a} to ${b}`, `${b} to ${c}`, `over ${c}`];
    const grade = (value) => (value > low) + (value > high) + (value > limit);
    return { key, option: `by ${symbol}`, title: `Largest |${symbol}| on a line`, names, grade };
  };
  const redundancy = {
    key: "redundancy",
    option: "by redundancy",
    title: "Least redundancy on a line",
    names: ["0.5 or more", "0.3 to 0.5", "0.1 to 0.3", "under 0.1"],
    grade: (value) => (value < 0.495) + (value < 0.295) + (value < 0.095),
  };
  return [byScore("w", "w"), ...(critical.tau ? [byScore("tau", "τ")] : []), redundancy];
}

function linesByStyle({ lines }, { key, grade }) {
  const values = lines[key];
  return grouped(LINE_STYLES.length, (add) => {
    for (let line = 0; line < lines.count; line++) {
      if (lines.rejected[line]) add(REJECTED_LINE, line);
      if (lines.used[line]) add(Number.isNaN(values[line]) ? NOT_TESTED : BEST + grade(values[line]), line);
      else if (!lines.rejected[line]) add(NOT_USED, line);
    }
  });
}

// In the order of drawing. A mark with no corners is a circle.
const MARKS = [
  { name: "adjusted", fill: INK, edge: "#fff", size: 3.6 },
  { name: "no position", fill: "#fff", edge: SOFT, size: 3.4 },
  { name: "partly fixed", fill: "#fff", edge: INK, size: 6.5, corners: 3 },
  { name: "floating", fill: "#f0e442", edge: INK, size: 5.5, corners: 4, turn: 0.5 },
  { name: "fixed", fill: INK, edge: "#fff", size: 8.5, corners: 3 },
  { name: "undetermined", fill: "#fff", edge: ALARM, size: 8.5, corners: 4, text: "?" },
];
const LAST_PLAIN_MARK = 1;

function markOf({ status, fix, unplaced, mapped }, station) {
  if (status[station] !== ADJUSTED) return { [FLOATING]: 3, [FIXED]: 4, [UNDETERMINED]: 5 }[status[station]];
  if (fix?.[station]) return 2;
  return mapped ? unplaced[station] : 0;
}

function drawMark(pen, { fill, edge, size, corners, turn = 0, text }, x, y, scale = 1) {
  pen.beginPath();
  if (!corners) pen.arc(x, y, size * scale, 0, 2 * Math.PI);
  for (let corner = 0; corner < corners; corner++) {
    const angle = (2 * Math.PI * (corner + turn)) / corners;
    pen.lineTo(x + size * scale * Math.sin(angle), y - size * scale * Math.cos(angle));
  }
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: (text ? 2 : 1.1) * scale });
  pen.fill();
  if (corners || fill !== INK || scale > 0.7) pen.stroke();
  if (!text) return;
  Object.assign(pen, { fillStyle: edge, font: `bold ${10 * scale}px ${FONT}`, textAlign: "center" });
  pen.fillText(text, x, y + 3.6 * scale);
}

function drawCross(pen, x, y, size = 5) {
  pen.beginPath();
  for (const side of [-size, size]) {
    pen.moveTo(x - size, y - side);
    pen.lineTo(x + size, y + side);
  }
  for (const [strokeStyle, lineWidth] of [
    ["#fff", size],
    [ALARM, size / 2],
  ]) {
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }
}

function strokeLines(pen, { colour, width, dash }, thinning = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width * thinning });
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

/** An ellipse with its major axis at `bearing` degrees from the top, or with no minor axis a bar for a height. */
function drawPrecision(pen, x, y, major, minor, bearing) {
  pen.beginPath();
  Object.assign(pen, { strokeStyle: PRECISION, fillStyle: PRECISION + (major > 90 ? "08" : "1f"), lineWidth: 1.2 });
  if (minor === undefined) {
    pen.rect(x - 2.5, y - major, 5, 2 * major);
  } else {
    pen.ellipse(x, y, minor, major, (bearing * Math.PI) / 180, 0, 2 * Math.PI);
  }
  pen.fill();
  pen.stroke();
}

/** Lists the four grades, and of the other symbols those that occur. */
function legend({ colouring, styled, marked, precision }) {
  const key = (name, draw) => {
    const canvas = element("canvas", { width: 90, height: 60 });
    const pen = canvas.getContext("2d");
    pen.scale(3, 3);
    draw(pen);
    return element("div", { className: "key" }, canvas, name);
  };
  const block = (title, keys) => element("div", {}, element("div", { className: "topic" }, title), ...keys);
  const names = ["not used", "not checked", ...colouring.names, "rejected"];
  const styles = [2, 3, 4, 5, 6, 1, 0].filter((at) => (at >= BEST && at <= WORST) || styled.of(at).length);
  const lineKey = (at) => (pen) => {
    pen.moveTo(0, 10);
    pen.lineTo(30, 10);
    strokeLines(pen, LINE_STYLES[at]);
    if (at === REJECTED_LINE) drawCross(pen, 15, 10);
  };
  const marks = MARKS.filter((_, at) => marked.of(at).length);
  const blocks = [
    block(
      "Stations",
      marks.map((mark) => key(mark.name, (pen) => drawMark(pen, mark, 15, 10.5))),
    ),
    block(
      colouring.title,
      styles.map((at) => key(names[at], lineKey(at))),
    ),
  ];
  if (!precision.major) return blocks;
  const sample = (pen) => (precision.minor ? drawPrecision(pen, 15, 10, 13, 6, 70) : drawPrecision(pen, 15, 10, 8));
  return [...blocks, block("Precision", [key(precision.option, sample)])];
}
