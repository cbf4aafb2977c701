// The list of selected hypotheses, and what each is called.

const LISTED = 200;

// The symbols of each hypothesis that has any, by rank.
function symbolsOf(study) {
  const symbols = new Map();
  for (const [i, name] of study.aliases) symbols.set(i, symbols.has(i) ? `${symbols.get(i)}/${name}` : name);
  return symbols;
}

// Gives a function that lists members, which come best first.
function memberList(study) {
  const columns = [
    ["Name", (i) => study.names[i]],
    study.symbols.size && ["Symbol", (i) => study.symbols.get(i) ?? ""],
    ["p-value", (i) => study.p[i].toExponential(2)],
    study.effect && [study.effectTitle, (i) => study.effect[i].toPrecision(3)],
  ].filter(Boolean);
  byId("members").tHead.replaceChildren(rowOfTexts(columns.map(([title]) => title), "th"));
  return (members) => {
    const rows = members.slice(0, LISTED).map((i) => rowOfTexts(columns.map(([, text]) => text(i))));
    byId("members").tBodies[0].replaceChildren(...rows);
    const more = members.length > LISTED ? `The best ${LISTED} of ${count(members.length)}; the download has all. ` : "";
    byId("member-count").textContent = `${more}The bound says how many of these are true, not which.`;
  };
}
