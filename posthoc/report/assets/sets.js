// The table of precomputed sets.

const PAGE_ROWS = 200;

function showSets(study, onChoose) {
  let end = 0;
  const sets = study.sets.names.map((name, at) => {
    const size = study.sets.sizes[at];
    const least = study.sets.minTrue[at];
    const steps = study.members.subarray(end, (end += size));
    const description = study.sets.descriptions[at];
    return { name, description, size, minTrue: least, fdp: size ? (size - least) / size : 1, steps };
  });
  if (!sets.length) return;
  byId("set-section").hidden = false;
  const view = { key: "minTrue", direction: -1, rows: PAGE_ROWS };

  function choose(set, row) {
    let rank = 0;
    onChoose(Array.from(set.steps, (step) => (rank += step)), `Set: ${set.name}`, set.minTrue);
    row.classList.add("chosen");
    byId("answer").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  function rowOf(set) {
    const row = document.createElement("tr");
    for (const text of [set.name, count(set.size), count(set.minTrue), fdpText(set.size, set.minTrue)]) {
      row.insertCell().textContent = text;
    }
    if (set.description) {
      row.cells[0].append(" ", Object.assign(document.createElement("span"), { textContent: set.description }));
    }
    row.tabIndex = 0;
    row.addEventListener("click", () => choose(set, row));
    row.addEventListener("keydown", (event) => event.key === "Enter" && choose(set, row));
    return row;
  }

  function render() {
    const { key, direction } = view;
    const wanted = byId("search").value.trim().toLowerCase();
    const found = sets
      .filter((set) => `${set.name} ${set.description}`.toLowerCase().includes(wanted))
      .sort((a, b) => direction * ((a[key] > b[key]) - (a[key] < b[key])));
    const shown = found.slice(0, view.rows);
    byId("sets").tBodies[0].replaceChildren(...shown.map(rowOf));
    byId("set-count").textContent = `${count(shown.length)} of ${count(found.length)} sets. Click one to light up its members.`;
    byId("more").hidden = shown.length === found.length;
    for (const button of byId("sets").querySelectorAll("th button")) {
      const order = direction > 0 ? "ascending" : "descending";
      button.parentNode.setAttribute("aria-sort", button.dataset.key === key ? order : "none");
    }
  }

  for (const button of byId("sets").querySelectorAll("th button")) {
    button.addEventListener("click", () => {
      const { key } = button.dataset;
      view.direction = key === view.key ? -view.direction : key === "name" || key === "fdp" ? 1 : -1;
      view.key = key;
      render();
    });
  }
  byId("search").addEventListener("input", render);
  byId("more").addEventListener("click", () => {
    view.rows += 5 * PAGE_ROWS;
    render();
  });
  render();
}
