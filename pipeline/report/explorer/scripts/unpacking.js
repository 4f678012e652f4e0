// Reads the arrays that packing.py writes.

async function inflated(text, ArrayType) {
  const characters = atob(text);
  const packed = new Uint8Array(characters.length);
  for (let i = 0; i < packed.length; i++) packed[i] = characters.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = ArrayType.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let byte = 0; byte < width; byte++) {
    for (let i = 0; i < count; i++) bytes[i * width + byte] = planes[byte * count + i];
  }
  return new ArrayType(bytes.buffer);
}

async function unpack(packed) {
  const numbers = await inflated(packed.numbers, Float64Array);
  if (!packed.codes) return numbers;
  const codes = await inflated(packed.codes, Uint16Array);
  const values = new Float64Array(codes.length);
  for (let i = 0; i < codes.length; i++) values[i] = numbers[codes[i]];
  return values;
}

async function unpackAll(columns) {
  const unpacked = Object.entries(columns).map(async ([name, one]) => [name, await unpack(one)]);
  return Object.fromEntries(await Promise.all(unpacked));
}
