// Read what packing.py wrote.

async function unpack(text) {
  const bytes = fromBase64(text);
  const split = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const [header, body] = await Promise.all([inflate(bytes.subarray(4, split)), inflate(bytes.subarray(split))]);
  const { facts, tables: described } = JSON.parse(new TextDecoder().decode(header));
  const tables = {};
  let offset = 0;
  for (const [name, columns] of Object.entries(described)) {
    const table = { columns, length: columns[0].length, values: {} };
    for (const column of columns) {
      if (column.kind !== "text") {
        column.values = fromPlanes(body.subarray(offset), column);
        offset += column.planes * column.length;
      }
      table.values[column.key] = column.values;
    }
    tables[name] = table;
  }
  for (const column of tables.observations.columns) {
    if (column.kind === "station") column.labels = tables.stations.values.id;
  }
  return { facts, tables };
}

function fromBase64(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return bytes;
}

async function inflate(bytes) {
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function fromPlanes(bytes, { length, planes, least, decimals, stepwise }) {
  const values = stepwise ? new Int32Array(length) : new Float64Array(length);
  const unit = 10 ** decimals;
  let total = 0;
  for (let row = 0; row < length; row++) {
    let whole = 0;
    for (let plane = planes - 1; plane >= 0; plane--) whole = whole * 256 + bytes[plane * length + row];
    if (stepwise) values[row] = total += (whole >>> 1) ^ -(whole & 1);
    else values[row] = whole ? (whole + least) / unit : NaN;
  }
  return values;
}
