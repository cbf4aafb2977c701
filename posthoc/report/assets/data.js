// The embedded study, and its bounds. A hypothesis is known by its rank, counted from 0; in a
// brain, by its position.

const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en-US");

const bytesOf = (base64) => Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
const KINDS = { float64: Float64Array, float32: Float32Array, int32: Int32Array, uint8: Uint8Array };

// Rising numbers come as their steps, which pack well.
function runningSums(steps) {
  let sum = 0;
  return steps.map((step) => (sum += step));
}

async function loadStudy() {
  const stream = new Blob([bytesOf(byId("data").textContent)]).stream().pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer();
  let at = new Uint8Array(buffer).indexOf(10) + 1;
  const study = JSON.parse(new TextDecoder().decode(buffer.slice(0, at)));
  for (const [name, kind, length] of study.arrays) {
    const Kind = KINDS[kind];
    study[name] = new Kind(buffer.slice(at, (at += length * Kind.BYTES_PER_ELEMENT)));
  }
  for (const side of ["", "Up", "Down", "Both"]) attachRegions(study, side);
  return study;
}
