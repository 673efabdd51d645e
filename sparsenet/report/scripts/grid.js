// What surrounds the network on the map: the grid or graticule, the north arrow and the scale bars.

const DEGREE = Math.PI / 180;
const GRID_SPACING = 260; // Pixels at most.
const GRATICULE_SECONDS = [108000, 36000, 18000, 7200, 3600, 1800, 600, 300, 120, 60, 30, 10, 5, 2, 1];

/** The projection of places.py, in degrees and metres. */
function projection({ lon, lat, radii }) {
  const [sin, cos] = [Math.sin(lat), Math.cos(lat)];
  return {
    forward(longitude, latitude) {
      const [turn, ring, z] = [longitude * DEGREE - lon, Math.cos(latitude * DEGREE), Math.sin(latitude * DEGREE)];
      const [east, north] = [ring * Math.sin(turn), cos * z - sin * ring * Math.cos(turn)];
      const arc = Math.atan2(Math.hypot(east, north), sin * z + cos * ring * Math.cos(turn));
      const bearing = Math.atan2(east, north);
      return [radii[0] * arc * Math.sin(bearing), radii[1] * arc * Math.cos(bearing)];
    },
    inverse(x, y) {
      const arc = Math.min(Math.hypot(x / radii[0], y / radii[1]), Math.PI);
      const bearing = Math.atan2(x / radii[0], y / radii[1]);
      const [east, north, up] = [Math.sin(arc) * Math.sin(bearing), Math.sin(arc) * Math.cos(bearing), Math.cos(arc)];
      const out = cos * up - sin * north;
      return [
        (lon + Math.atan2(east, out)) / DEGREE,
        Math.atan2(sin * up + cos * north, Math.hypot(east, out)) / DEGREE,
      ];
    },
  };
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: clamp(Math.floor(high / step) - first + 1, 0, 80) }, (_, at) => (first + at) * step);
}

/** Lines of equal x and y, named in the file's own axes. */
function localGrid(view, axes) {
  const step = roundDown(GRID_SPACING / view.scale);
  const [[left, top], [right, bottom]] = [view.ground(0, 0), view.ground(view.width, view.height)];
  const name = (value, forward, backward) => {
    const axis = [...axes].findIndex((letter) => letter === forward || letter === backward);
    return `${"xy"[axis]} ${plain(axes[axis] === forward ? value : -value)}`;
  };
  return [
    ...multiples(step, left, right).map((x) => ({
      name: name(x, "e", "w"),
      upright: true,
      points: [
        [x, top],
        [x, bottom],
      ],
    })),
    ...multiples(step, bottom, top).map((y) => ({
      name: name(y, "n", "s"),
      points: [
        [left, y],
        [right, y],
      ],
    })),
  ];
}

function graticule(view, globe) {
  const { forward, inverse } = projection(globe);
  const [lon, lat] = inverse(view.x, view.y);
  const reach = Math.hypot(view.width, view.height) / 2 / view.scale / globe.radii[0] / DEGREE;
  const [south, north] = [Math.max(lat - 1.6 * reach, -90), Math.min(lat + 1.6 * reach, 90)];
  const half = Math.min((1.6 * reach) / Math.cos(Math.max(-south, north) * DEGREE), 180);
  const stepFor = (degrees) => GRATICULE_SECONDS.find((step) => step <= degrees * 3600) ?? roundDown(degrees * 3600);
  const spacing = GRID_SPACING / view.scale / globe.radii[0] / DEGREE;
  const name = (seconds, sides) => {
    const text = sexagesimal(Math.abs(seconds), 4)
      .replace(/\.?0+″/, "″")
      .replace(/′00″/, "′")
      .replace(/°00′$/, "°");
    return text + (seconds ? sides[Number(seconds < 0)] : "");
  };
  const along = (low, high, point) => Array.from({ length: 97 }, (_, at) => point(low + ((high - low) * at) / 96));
  const meridianStep = stepFor(Math.max(spacing / Math.cos(lat * DEGREE), half / 6));
  const meridians = multiples(meridianStep, (lon - half) * 3600, (lon + half) * 3600 - 1e-6).map((seconds) => ({
    name: name(seconds - 1296000 * Math.round(seconds / 1296000), "EW"),
    upright: true,
    points: along(north, south, (latitude) => forward(seconds / 3600, latitude)),
  }));
  const parallels = multiples(stepFor(spacing), south * 3600, north * 3600).map((seconds) => ({
    name: name(seconds, "NS"),
    points: along(lon - half, lon + half, (longitude) => forward(longitude, seconds / 3600)),
  }));
  return [...meridians, ...parallels];
}

/** Returns the names, placed where upright lines cross the top edge and the others the left edge. */
function drawGrid(pen, view, { globe, axes }) {
  Object.assign(pen, { strokeStyle: "#e6eaee", lineWidth: 1 });
  const names = [];
  for (const { name, upright, points } of globe ? graticule(view, globe) : localGrid(view, axes)) {
    const pixels = points.map(([x, y]) => [view.across(x), view.down(y)]);
    const axis = upright ? 1 : 0;
    pen.beginPath();
    pixels.forEach((pixel, at) => {
      const last = pixels[at - 1];
      // Beside the antipode, neighbours land on opposite sides of the map.
      if (!last || (globe && Math.hypot(pixel[0] - last[0], pixel[1] - last[1]) > globe.radii[0] * view.scale)) {
        pen.moveTo(...pixel);
        return;
      }
      pen.lineTo(...pixel);
      const share = (1 - last[axis]) / (pixel[axis] - last[axis]);
      const place = last[1 - axis] + share * (pixel[1 - axis] - last[1 - axis]);
      if (!(share >= 0 && share < 1)) return;
      if (upright && place > 0 && place < view.width - 6 * name.length) names.push([name, place + 3, 12]);
      if (!upright && place > 28 && place < view.height - 44) names.push([name, 4, place - 3]);
    });
    pen.stroke();
  }
  return names;
}

function drawNorth(pen, view, { globe }) {
  const [x, y] = [view.width - 26, 52];
  let angle = 0;
  if (globe) {
    const { forward, inverse } = projection(globe);
    const [lon, lat] = inverse(...view.ground(x, y));
    const [here, ahead] = [forward(lon, lat), forward(lon, lat + 1e-5)];
    angle = Math.atan2(ahead[0] - here[0], ahead[1] - here[1]);
  }
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  pen.fillStyle = "#ffffffe0";
  pen.fillRect(-10, -28, 20, 43);
  Object.assign(pen, { fillStyle: INK, font: `bold 11px ${FONT}`, textAlign: "center" });
  pen.fill(new Path2D("M0 -12L6 11L0 6L-6 11Z"));
  pen.fillText("N", 0, -16);
  pen.restore();
}

/** A bar of a round length at the bottom of the map, starting from `left`. Returns where it ends. */
function drawScaleBar(pen, view, left, pixelsPerMetre, longest, colour, suffix = "") {
  const metres = roundDown(longest / pixelsPerMetre);
  const [length, text, y] = [metres * pixelsPerMetre, lengthText(metres) + suffix, view.height - 11];
  Object.assign(pen, { font: `11px ${FONT}`, textAlign: "left", fillStyle: "#ffffffe0" });
  const width = Math.max(length, pen.measureText(text).width);
  pen.fillRect(left - 6, y - 22, width + 12, 28);
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.5 });
  pen.stroke(new Path2D(`M${left} ${y - 5}v5h${length}v-5`));
  pen.fillText(text, left, y - 9);
  return left + width;
}
