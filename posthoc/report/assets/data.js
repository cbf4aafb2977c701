// The embedded study, and its bounds. A hypothesis is known by its rank, counted from 0.

const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en-US");

async function loadStudy() {
  const packed = Uint8Array.from(atob(byId("data").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer();
  let at = new Uint8Array(buffer).indexOf(10) + 1;
  const study = JSON.parse(new TextDecoder().decode(buffer.slice(0, at)));
  for (const [name, isFloat, length] of study.arrays) {
    const Kind = isFloat ? Float64Array : Int32Array;
    study[name] = new Kind(buffer.slice(at, (at += length * Kind.BYTES_PER_ELEMENT)));
  }
  study.symbols = symbolsOf(study);
  return study;
}

// The least number of true discoveries: the largest excess of #{cap <= c} over c.
function minTrue(caps, members) {
  const counts = new Int32Array(members.length);
  for (const i of members) if (caps[i] < counts.length) counts[caps[i]]++;
  let inside = 0;
  let found = 0;
  for (let cap = 0; cap < counts.length; cap++) {
    inside += counts[cap];
    found = Math.max(found, inside - cap);
  }
  return found;
}

// Rounded up, so that the text never claims more than the bound.
function fdpText(size, least) {
  return `${(Math.ceil((1000 * (size - least)) / Math.max(size, 1)) / 10).toFixed(1)}%`;
}

function withinCuts(study, { maxP, minEffect, side }) {
  const members = [];
  for (let i = 0; i < study.p.length && study.p[i] <= maxP; i++) {
    const effect = study.effect?.[i];
    const large = minEffect === 0 || Math.abs(effect) >= minEffect;
    if (large && (side === 0 || side * effect > 0)) members.push(i);
  }
  return members;
}

// Gives a function from pasted text to its members and the names that match nothing.
function nameFinder(study) {
  const holders = new Map();
  const add = (i, name) => (holders.get(name) ?? holders.set(name, []).get(name)).push(i);
  study.names.forEach((name, i) => add(i, name));
  for (const [i, name] of study.aliases) add(i, name);
  const split = (text, marks) =>
    holders.has(text) || !marks.length
      ? [text]
      : text.split(marks[0]).flatMap((part) => split(part.trim(), marks.slice(1)));
  return (text) => {
    const names = [...new Set(split(text, [/[\r\n]/, /[\t,;]/, /\s/]))].filter(Boolean);
    return {
      members: [...new Set(names.flatMap((name) => holders.get(name) ?? []))],
      unknown: names.filter((name) => !holders.has(name)),
    };
  };
}

function selectionCsv(study, members) {
  // An apostrophe keeps a spreadsheet from running a name as a formula.
  const text = (name) => `"${name.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  const symbol = (i) => (study.symbols.size ? [text(study.symbols.get(i) ?? "")] : []);
  const rows = [...members]
    .sort((a, b) => a - b)
    .map((i) => [text(study.names[i]), study.p[i], ...(study.effect ? [study.effect[i]] : []), ...symbol(i)]);
  return [`id,pvalue${study.effect ? ",effect" : ""}${study.symbols.size ? ",symbol" : ""}`, ...rows, ""].join("\n");
}
