// What lists and brains show alike: the answer, rows of tables, and files to save.

// Rounded up, so that the text never claims more than the bound.
function fdpText(size, least) {
  return `${(Math.ceil((1000 * (size - least)) / Math.max(size, 1)) / 10).toFixed(1)}%`;
}

// Rounded down, so that the text never claims more than the bound.
const shareText = (part, size) => `${(Math.floor((1000 * part) / Math.max(size, 1)) / 10).toFixed(1)}%`;

// `least` is undefined where the page cannot work out the family's bound.
function showAnswer(study, source, members, least) {
  const known = least !== undefined;
  byId("source").textContent = source;
  byId("size").textContent = count(members.length);
  byId("min-true").textContent = known ? count(least) : "–";
  byId("max-fdp").textContent = known ? fdpText(members.length, least) : "–";
  study.shownLeast = least ?? Infinity; // for the counts of sizes, which follow later
  if (study.capsUp) showSides(study, members, least);
}

function rowOfTexts(texts, kind = "td") {
  const row = document.createElement("tr");
  row.append(...texts.map((textContent) => Object.assign(document.createElement(kind), { textContent })));
  return row;
}

function clickable(row, action) {
  row.tabIndex = 0;
  row.addEventListener("click", action);
  row.addEventListener("keydown", (event) => event.key === "Enter" && event.target === row && action());
  return row;
}

// An apostrophe keeps a spreadsheet from running a name as a formula.
const csvText = (name) => `"${name.replace(/^([=+@\t\r]|-(?![\d, -]+$))/, "'$&").replaceAll('"', '""')}"`;

function saveAs(name, parts) {
  const link = Object.assign(document.createElement("a"), { download: name, href: URL.createObjectURL(new Blob(parts)) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
