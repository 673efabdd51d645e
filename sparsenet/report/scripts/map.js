// The map's state, and how the pointer, the keys and the controls change it.

const PICK_RADIUS = 14; // Pixels.
const PRINT_SIZE = { width: 820, height: 660, ratio: 3 };

/** The ground at (x, y) is in the middle, at `scale` pixels to the metre. */
class View {
  constructor(fields) {
    Object.assign(this, { x: 0, y: 0, scale: 1, width: 1, height: 1, ratio: 1 }, fields);
  }

  across(x) {
    return this.width / 2 + (x - this.x) * this.scale;
  }

  down(y) {
    return this.height / 2 - (y - this.y) * this.scale;
  }

  ground(across, down) {
    return [this.x + (across - this.width / 2) / this.scale, this.y - (down - this.height / 2) / this.scale];
  }

  fit(box) {
    const margin = Math.min(56, this.width / 8);
    const scale = Math.min((this.width - 2 * margin) / box.width, (this.height - 2 * margin) / box.height);
    this.scale = scale > 0 && scale < 1e5 ? scale : 10;
    [this.x, this.y] = [(box.left + box.right) / 2, (box.bottom + box.top) / 2];
  }
}

/** The ways to show precision that this network allows. Sizes are in mm, and `typical` in metres. */
function precisions({ stations }, facts) {
  const { ellipse_a: major, ellipse_b: minor, bearing, sd_z, sd_u } = stations.values;
  const level = `${plain(100 * facts.confidence)}%`;
  const ellipse = { major, minor, bearing, noun: "ellipse" };
  const bar = { major: sd_z ?? sd_u, noun: "height bar" };
  const ways = [
    { ...ellipse, option: "standard ellipse", factor: 1 },
    { ...ellipse, option: `${level} ellipse`, factor: facts.ellipseFactor },
    { ...bar, option: "height ± 1σ", factor: 1 },
    { ...bar, option: `height ± ${level} interval`, factor: facts.heightFactor },
  ].map((way) => ({ ...way, typical: way.major && quantile(way.major, 0.9) / 1000 }));
  return [...ways.filter((way) => way.typical > 0), { option: "none" }];
}

/** The observed stations, and the others unless they are so far off that the network would shrink to a dot. */
function homeOf(network) {
  const { x, y, rowsAt, status } = network;
  const all = [...status.keys()];
  const observed = all.filter((at) => status[at] !== UNDETERMINED && rowsAt.start[at + 1] > rowsAt.start[at]);
  const core = boundsOf(network, observed.length > 1 && rowsAt.items.length >= all.length ? observed : all);
  const reach = 2 * Math.max(core.width, core.height) || Infinity;
  const near = all.filter(
    (at) => Math.max(core.left - x[at], x[at] - core.right, core.bottom - y[at], y[at] - core.top) <= reach,
  );
  return { ...boundsOf(network, near), outside: all.length - near.length };
}

class NetworkMap {
  constructor(network, tables, facts, onSelect) {
    Object.assign(this, { network, onSelect, canvas: byId("canvas"), view: new View(), home: homeOf(network) });
    const marked = grouped(MARKS.length, (add) => network.names.forEach((_, at) => add(markOf(network, at), at)));
    const spacing = typicalLength(network) || Math.hypot(this.home.width, this.home.height) || 10;
    this.scene = { network, facts, marked, spacing, selected: -1 };
    this.note = this.standingNote();
    this.atHome = true;
    this.bindControls(colourings(facts), precisions(tables, facts));
    this.bindPointer();
    this.bindKeys();
    this.draw();
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
  }

  standingNote() {
    const { mapped, unplaced } = this.network;
    if (!mapped) return "The marks have too few positions for a map. This diagram shows only how they are connected.";
    const loose = unplaced.reduce((sum, flag) => sum + flag, 0);
    const notes = [
      this.scene.facts.globe && "Azimuthal equidistant projection, true to scale at the middle of the network.",
      loose && `Drawn schematically, for want of a position: ${counted(loose, "station")}.`,
      this.home.outside && `Far outside the fitted view: ${counted(this.home.outside, "station")}.`,
    ];
    return notes.filter(Boolean).join(" ");
  }

  bindControls(colours, ways) {
    const { scene, network } = this;
    const [colour, precision, exaggeration, names] = ["colour", "precision", "exaggeration", "names"].map(byId);
    colour.append(...colours.map((way) => new Option(way.option, way.key)));
    precision.append(...ways.map((way) => new Option(way.option)));
    // Where the weights are far too tight every w fails, and only τ tells one line from another.
    const failing = linesByStyle(network, colours[0]).of(WORST).length;
    if (scene.facts.critical.tau && failing > Math.max(network.lines.count / 2, 50)) colour.value = "tau";
    const update = () => {
      const colouring = colours[colour.selectedIndex];
      if (scene.colouring !== colouring) Object.assign(scene, { colouring, styled: linesByStyle(network, colouring) });
      Object.assign(scene, { precision: ways[precision.selectedIndex], named: names.checked });
      scene.boost = 10 ** (exaggeration.value / 6);
      exaggeration.disabled = !scene.precision.major;
      byId("legend").replaceChildren(...legend(scene));
      this.redraw();
    };
    for (const control of [colour, precision, exaggeration, names]) control.oninput = update;
    byId("zoom-in").onclick = () => this.zoom(2);
    byId("zoom-out").onclick = () => this.zoom(0.5);
    byId("fit").onclick = () => this.goHome();
    update();
  }

  bindPointer() {
    const { canvas } = this;
    const pointers = new Map();
    let travel = 0;
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      travel = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
      const last = pointers.get(pointerId);
      if (!last) {
        const station = this.pick(x, y);
        canvas.style.cursor = station < 0 ? "" : "pointer";
        canvas.title = this.network.names[station] ?? "";
        return;
      }
      pointers.set(pointerId, [x, y]);
      travel += Math.hypot(x - last[0], y - last[1]);
      const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
      const gap = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      if (other) this.zoom(gap([x, y]) / gap(last), ...other);
      else this.pan(x - last[0], y - last[1]);
    };
    canvas.onpointerup = (event) => {
      if (pointers.delete(event.pointerId) && travel < 5) this.select(this.pick(event.offsetX, event.offsetY));
    };
    canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    canvas.onwheel = (event) => {
      // A reader who is only scrolling past is not caught by the map.
      if (document.activeElement !== canvas && !event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(2 ** clamp(-pixels / 250, -1, 1), event.offsetX, event.offsetY);
    };
  }

  bindKeys() {
    const actions = {
      ArrowLeft: () => this.pan(80, 0),
      ArrowRight: () => this.pan(-80, 0),
      ArrowUp: () => this.pan(0, 80),
      ArrowDown: () => this.pan(0, -80),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      Home: () => this.goHome(),
      Escape: () => this.select(-1),
    };
    this.canvas.onkeydown = (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    };
  }

  pick(across, down) {
    const { x, y, count } = this.network;
    const [groundX, groundY] = this.view.ground(across, down);
    let [nearest, least] = [-1, (PICK_RADIUS / this.view.scale) ** 2];
    for (let station = 0; station < count; station++) {
      const square = (x[station] - groundX) ** 2 + (y[station] - groundY) ** 2;
      if (square < least) [nearest, least] = [station, square];
    }
    return nearest;
  }

  select(station) {
    this.scene.selected = station;
    this.onSelect(station);
    this.redraw();
  }

  /** Select a station, and bring it into a view close enough to tell it from its neighbours. */
  reveal(station) {
    const { view } = this;
    const [x, y] = [this.network.x[station], this.network.y[station]];
    const scale = Math.max(view.scale, this.network.count > 60 ? 70 / this.scene.spacing : 0);
    const inside =
      Math.abs(x - view.x) * scale < view.width / 2 - 20 && Math.abs(y - view.y) * scale < view.height / 2 - 20;
    if (scale > view.scale || !inside) this.moveTo({ x, y, scale });
    this.select(station);
  }

  pan(across, down) {
    const { x, y, scale } = this.view;
    this.moveTo({ x: x - across / scale, y: y + down / scale });
  }

  zoom(factor, across = this.view.width / 2, down = this.view.height / 2) {
    const { view } = this;
    const [x, y] = view.ground(across, down);
    const scale = clamp(view.scale * factor, 2e-6, 1e5);
    this.moveTo({ scale, x: x - ((x - view.x) * view.scale) / scale, y: y - ((y - view.y) * view.scale) / scale });
  }

  moveTo(change) {
    Object.assign(this.view, change);
    this.atHome = false;
    this.redraw();
  }

  goHome() {
    this.atHome = true;
    this.redraw();
  }

  redraw() {
    this.pending ||= requestAnimationFrame(() => this.draw());
  }

  /** On paper the map has its own shape, and a finer resolution. */
  setPrinting(printing) {
    this.printing = printing;
    if (printing) this.draw();
    else this.redraw();
  }

  draw() {
    cancelAnimationFrame(this.pending);
    this.pending = 0;
    const { canvas } = this;
    const onScreen = { width: canvas.clientWidth || 1, height: canvas.clientHeight || 1, ratio: devicePixelRatio };
    const view = this.printing ? new View({ ...this.view, ...PRINT_SIZE }) : Object.assign(this.view, onScreen);
    if (this.atHome) view.fit(this.home);
    canvas.width = Math.round(view.width * view.ratio);
    canvas.height = Math.round(view.height * view.ratio);
    const pen = canvas.getContext("2d");
    pen.scale(view.ratio, view.ratio);
    byId("map-note").textContent = `${this.note} ${drawScene(pen, view, this.scene)}`;
  }
}
