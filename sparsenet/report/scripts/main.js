// Put the page together.

const { facts, tables } = await unpack(byId("data").textContent);
byId("data").remove();
const network = buildNetwork(tables);
layOut(network);

let selectedTable = null;
const map = new NetworkMap(network, tables, facts, (station) => {
  selectedTable = showStation(station, network, tables, facts, () => map.select(-1));
});
const listings = Object.entries(tables).map(
  ([name, table]) => new Table(byId(name), table, facts, { nameKey: name === "stations" ? "id" : null }),
);

document.addEventListener("click", (event) => {
  const name = event.target.closest("[data-station]")?.dataset.station;
  if (name === undefined) return;
  event.preventDefault();
  goTo(network.names.indexOf(name), name);
  byId("map").scrollIntoView();
});
byId("find").oninput = ({ target: { value } }) => goTo(value.trim() ? findStation(tables, value) : -1, value.trim());

function goTo(station, name) {
  byId("unfound").textContent = station < 0 && name ? `This page holds no station “${name}”.` : "";
  if (station < 0) map.select(-1);
  else map.reveal(station);
}

for (const [event, printing] of [
  ["beforeprint", true],
  ["afterprint", false],
]) {
  addEventListener(event, () => {
    for (const details of document.querySelectorAll("details")) details.open = printing;
    for (const table of [...listings, selectedTable]) table?.render(printing);
    map.setPrinting(printing);
  });
}

byId("waiting").remove();
