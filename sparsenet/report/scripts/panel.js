// The results and the observations of the selected station.

const GEOCENTRIC_TITLES = { x: "X (m)", y: "Y (m)", z: "Z (m)" };

/** Returns the table of its observations, or null when nothing is selected. */
function showStation(station, network, { stations, observations }, facts, onClose) {
  const [panel, listing] = [byId("station"), byId("selected")];
  panel.hidden = listing.hidden = station < 0;
  if (station < 0) return null;
  const name = network.names[station];
  const entries = stations.columns.slice(1).flatMap((column) => {
    const title = column.title ?? GEOCENTRIC_TITLES[column.key];
    const text = title && column.key !== "reason" && cellText(stations, column, station, facts);
    return text ? [element("dt", { title: column.hint ?? "" }, title), element("dd", {}, text)] : [];
  });
  const remarks = [
    stations.values.reason?.[station] && `Undetermined: ${stations.values.reason[station]}.`,
    network.mapped && network.unplaced[station] && "It has no position, and is drawn schematically.",
  ];
  panel.replaceChildren(
    element("h3", {}, element("span", {}, name), element("button", { ariaLabel: "Close", onclick: onClose }, "×")),
    element("dl", {}, ...entries),
    ...remarks.filter(Boolean).map((text) => element("p", { className: "aside" }, text)),
  );

  const rows = network.rowsAt.of(station);
  const total = stations.values.degree?.[station] ?? rows.length;
  listing.replaceChildren(element("h3", {}, `${total ? "Observations" : "No observations"} at ${name}`));
  if (total > rows.length) {
    const text = `This page holds only ${thousands(rows.length)} of these ${thousands(total)}. All are in residuals.csv.`;
    listing.append(element("p", { className: "partial" }, text));
  }
  return rows.length ? new Table(listing, observations, facts, { rows }) : null;
}

/** The station of exactly this name, else the first whose name is, or has, the text in any case. Or -1. */
function findStation({ stations }, text) {
  const [column] = stations.columns;
  const exact = column.values.indexOf(text);
  if (exact >= 0) return exact;
  const wanted = folded(text.trim());
  column.folded ??= column.values.map(folded);
  const whole = column.folded.indexOf(wanted);
  return whole >= 0 ? whole : column.folded.findIndex((name) => name.includes(wanted));
}
