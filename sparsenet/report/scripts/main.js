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
  const station = network.names.indexOf(name);
  if (station < 0) return;
  map.reveal(station);
  byId("map").scrollIntoView();
});

byId("find").oninput = ({ target }) => {
  const wanted = target.value.trim();
  const station = wanted ? findStation(tables, target.value) : -1;
  target.ariaInvalid = String(Boolean(wanted) && station < 0);
  if (station < 0) map.select(-1);
  else map.reveal(station);
};

for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    for (const details of document.querySelectorAll("details")) details.open = printing;
    for (const table of [...listings, selectedTable]) table?.render(printing);
    map.setPrinting(printing);
  });
}

byId("waiting").remove();
