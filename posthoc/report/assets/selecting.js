// Selections from a list: by cut-offs and by name, and as a file.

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
  const symbol = (i) => (study.symbols.size ? [csvText(study.symbols.get(i) ?? "")] : []);
  const rows = [...members]
    .sort((a, b) => a - b)
    .map((i) => [csvText(study.names[i]), study.p[i], ...(study.effect ? [study.effect[i]] : []), ...symbol(i)]);
  return [`id,pvalue${study.effect ? ",effect" : ""}${study.symbols.size ? ",symbol" : ""}`, ...rows, ""].join("\n");
}
