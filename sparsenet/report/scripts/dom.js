// Small helpers for the document and for numbers. Text reaches the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function stationLink(name) {
  const link = element("a", { href: "#map" }, name);
  link.dataset.station = name;
  return link;
}

const thousands = (count) => count.toLocaleString("en-US");
const counted = (count, noun) => `${thousands(count)} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const plain = (value) => String(Number(value.toPrecision(12))).replace("-", "−");

function fixed(value, decimals) {
  const digits = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(digits) ? `−${digits}` : digits;
}

function sexagesimal(seconds, decimals) {
  const unit = 10 ** decimals;
  const whole = Math.round(Math.abs(seconds) * unit);
  const minutes = Math.floor(whole / (60 * unit));
  const rest = ((whole % (60 * unit)) / unit).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 ? "−" : ""}${Math.floor(minutes / 60)}°${String(minutes % 60).padStart(2, "0")}′${rest}″`;
}

/** The largest 1, 2 or 5 times a power of ten that is at most `value`. */
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((digit) => digit * power <= value) ?? 1);
}

function lengthText(metres) {
  if (metres >= 1000) return `${thousands(metres / 1000)} km`;
  return metres >= 1 ? `${plain(metres)} m` : `${plain(metres * 1000)} mm`;
}

/** A quantile of the positive values, or NaN. */
function quantile(values, share) {
  const sorted = Float64Array.from(values.filter((value) => value > 0)).sort();
  return sorted[Math.round((sorted.length - 1) * share)] ?? NaN;
}
