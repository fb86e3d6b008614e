// The inverse of packing.py.

/** The columns of the curve at a position, each an array of numbers. Only its own block is opened. */
async function unpack(curves, position) {
  const [block, start, length] = curves.places[position];
  const planes = await inflate(curves.blocks[block]);
  for (let at = 1; at < planes.length; at++) planes[at] += planes[at - 1];

  const rows = planes.length / curves.columns.reduce((sum, [, width]) => sum + width, 0);
  const columns = {};
  let offset = start;
  for (const [name, width] of curves.columns) {
    const bytes = new Uint8Array(length * width);
    for (let byte = 0; byte < width; byte++, offset += rows) {
      for (let row = 0; row < length; row++) bytes[row * width + byte] = planes[offset + row];
    }
    columns[name] = Array.from(new (width === 4 ? Float32Array : Float64Array)(bytes.buffer));
  }
  return columns;
}

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}
