// A table that sorts and searches. Only one page of it is ever in the document.

const PAGE_SIZES = [25, 100, 1000];
const MOST_PRINTED = 1000;
const LONGEST_UNBROKEN = 16; // Letters. On paper a longer text may break anywhere, so that no figure is cut off.
const NAMES_STATION = new Set(["from", "to", "backsight", "station"]);
const PROSE = new Set(["reason", "indistinguishable_from"]);
const collator = new Intl.Collator("en", { numeric: true });

const isText = (column) => column.kind === "text" || Boolean(column.labels);
const folded = (text) => text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");

function cellText(table, column, row, facts) {
  const value = column.values[row];
  if (isText(column)) return (column.labels ? column.labels[value] : value) ?? "";
  if (Number.isNaN(value)) return "";
  if (column.kind === "total") return fixed(value, column.decimals).replace(/(?<!\.\d*)\B(?=(\d{3})+\b)/g, ",");
  if (column.kind !== "reading") return fixed(value, column.decimals);
  const type = table.values.type[row];
  return facts.angular[type] ? sexagesimal(value, facts.geographic[type] ? 5 : 2) : fixed(value, 5);
}

/** Numbers that sort as the column does, with NaN for an empty cell. */
function sortKeys(column) {
  if (!isText(column)) return column.kind === "score" ? column.values.map(Math.abs) : column.values;
  const texts = column.labels ?? column.values;
  const order = [...texts.keys()].filter((at) => texts[at] !== null);
  order.sort((a, b) => collator.compare(texts[a], texts[b]));
  const rank = new Float64Array(texts.length).fill(NaN);
  order.forEach((at, place) => (rank[at] = texts[at] === texts[order[place - 1]] ? rank[order[place - 1]] : place));
  return column.labels ? new Float64Array(column.values).map((code) => rank[code] ?? NaN) : rank;
}

/** Mark the rows in which this column has the word: anywhere in a text, or as the whole of a line number. */
function markMatches(column, word, whole, found) {
  const { values } = column;
  if (isText(column)) {
    column.folded ??= (column.labels ?? values).map((text) => folded(text ?? ""));
    const hits = column.folded.map((text) => (whole ? text === word : text.includes(word)));
    for (let row = 0; row < found.length; row++) if (hits[column.labels ? values[row] : row]) found[row] = 1;
  } else if (column.key === "line" && !whole) {
    const line = Number(word);
    for (let row = 0; row < found.length; row++) if (values[row] === line) found[row] = 1;
  }
}

class Table {
  /** `rows` limits it to some of the table's rows, and `nameKey` is a further column of station names. */
  constructor(host, table, facts, { rows, nameKey } = {}) {
    Object.assign(this, { table, facts, nameKey, page: 0, pageSize: PAGE_SIZES[0], sorted: null, query: "" });
    this.columns = table.columns.filter((column) => column.title);
    this.order = rows ?? new Int32Array(table.length).map((_, row) => row);
    this.shown = this.order;
    this.statuses = table.columns.find((column) => column.key === "status");
    this.heads = this.columns.map((column) => {
      // Chromium does not repeat a heading on each printed page if it holds a real button.
      const button = element("span", { role: "button", tabIndex: 0, title: column.hint ?? "" }, column.title);
      button.onclick = () => this.sortBy(column);
      button.onkeydown = (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        this.sortBy(column);
      };
      return element("th", { scope: "col", className: isText(column) ? "" : "number" }, button);
    });
    this.body = element("tbody");
    this.grid = element("table", {}, element("thead", {}, element("tr", {}, ...this.heads)), this.body);
    this.grid.classList.toggle("wide", this.columns.length > 13);
    host.append(this.controls(), element("div", { className: "scroll" }, this.grid));
    this.render();
  }

  controls() {
    const search = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search this table" });
    search.title = 'Every word must occur in a row. Put a name in "quotes" to match it whole.';
    search.oninput = () => this.search(search.value);
    const sizes = element("select", { ariaLabel: "Rows on a page" });
    sizes.append(...PAGE_SIZES.map((size) => new Option(`${thousands(size)} rows`, size)));
    sizes.onchange = () => {
      this.pageSize = Number(sizes.value);
      this.turnTo(0);
    };
    this.count = element("span", { className: "count" });
    this.back = element("button", { ariaLabel: "Previous page", onclick: () => this.turnTo(this.page - 1) }, "‹");
    this.next = element("button", { ariaLabel: "Next page", onclick: () => this.turnTo(this.page + 1) }, "›");
    const hidden = this.order.length <= PAGE_SIZES[0];
    const pager = element("span", { className: "buttons", hidden }, sizes, this.back, this.next);
    return element("div", { className: "controls", hidden: this.order.length < 2 }, search, this.count, pager);
  }

  /** Text starts from A and numbers from the largest; a second click reverses. Empty cells stay last. */
  sortBy(column) {
    this.sign = this.sorted === column ? -this.sign : isText(column) ? 1 : -1;
    this.sorted = column;
    const keys = (column.keys ??= sortKeys(column));
    const signed = new Float64Array(keys.length);
    for (const row of this.order) signed[row] = Number.isNaN(keys[row]) ? Number.MAX_VALUE : this.sign * keys[row];
    this.order = this.order.slice().sort((a, b) => signed[a] - signed[b] || a - b);
    this.heads.forEach((head, at) => {
      head.ariaSort = this.columns[at] !== column ? null : this.sign > 0 ? "ascending" : "descending";
    });
    this.search(this.query);
  }

  search(query) {
    this.query = query.trim();
    this.shown = this.order;
    for (const [, quoted, word] of folded(query).matchAll(/"([^"]+)"|(\S+)/g)) {
      const found = new Uint8Array(this.table.length);
      for (const column of this.columns) markMatches(column, quoted ?? word, Boolean(quoted), found);
      this.shown = this.shown.filter((row) => found[row]);
    }
    this.turnTo(0);
  }

  turnTo(page) {
    this.page = page;
    this.render();
  }

  render(printing = false) {
    const total = this.shown.length;
    const first = printing && total <= MOST_PRINTED ? 0 : this.page * this.pageSize;
    const end = Math.min(first + (printing ? MOST_PRINTED : this.pageSize), total);
    this.body.replaceChildren(...Array.from(this.shown.subarray(first, end), (row) => this.row(row)));
    const part = end - first < total ? `Showing ${thousands(first + 1)}–${thousands(end)} of ` : "";
    const matching = this.query ? ` matching “${this.query}”, out of ${thousands(this.order.length)}` : "";
    this.count.textContent = part + counted(total, "row") + matching;
    this.back.disabled = first === 0;
    this.next.disabled = end === total;
  }

  row(row) {
    const cells = this.columns.map((column) => {
      const { key } = column;
      const text = cellText(this.table, column, row, this.facts);
      const linked = text && (NAMES_STATION.has(key) || key === this.nameKey);
      const className = PROSE.has(key) ? "prose" : isText(column) ? "" : "number";
      const cell = element("td", { className }, linked ? stationLink(text) : text);
      if (text.length > LONGEST_UNBROKEN && isText(column) && key !== "type") cell.classList.add("long");
      const over = Math.abs(column.values[row]) > (this.facts.critical[key] ?? Infinity);
      if (over || (key === "bias" && text === "failed")) cell.classList.add("over");
      return cell;
    });
    return element("tr", { className: this.statuses?.labels[this.statuses.values[row]] ?? "" }, ...cells);
  }
}
