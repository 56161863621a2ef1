// Buffers and compression live in native memory, and zlib works on a pool of threads.
import { createHash } from "node:crypto";
import { promisify } from "node:util";
import zlib from "node:zlib";

async function roundTrip(seed) {
  const text = JSON.stringify(Array.from({ length: 200 * seed }, (_, i) => ({ i, value: (i * seed) % 977 })));
  return promisify(zlib.gunzip)(await promisify(zlib.gzip)(Buffer.from(text)));
}

Promise.all(Array.from({ length: 80 }, (_, seed) => roundTrip(seed))).then((buffers) =>
  console.log(createHash("sha256").update(Buffer.concat(buffers)).digest("hex")),
);
