// The table of sets: each set's own bound, and that of its part in the selection.

const PAGE_ROWS = 200;

function setsOf({ sets, members: steps }) {
  let end = 0;
  const found = sets.names.map((name, at) => {
    const size = sets.sizes[at];
    return {
      name,
      size,
      description: sets.descriptions[at],
      minTrue: sets.minTrue[at],
      tdp: sets.minTrue[at] / Math.max(size, 1),
      estimated: sets.estimates[at],
      estimate: sets.estimates[at] / Math.max(size, 1),
      random: sets.random[at],
      pAny: sets.pAny[at],
      standsOut: sets.standsOut[at],
      place: at, // they come in the order for reading
      folded: [],
      minUp: sets.minUp?.[at],
      minDown: sets.minDown?.[at],
      sizeOf: sets.sizeOf?.[at] ?? -1,
      members: runningSums(steps.subarray(end, (end += sets.held[at]))),
    };
  });
  found.forEach((set, at) => (set.under = found[sets.under[at]])?.folded.push(set));
  return found;
}

// The set's bound as a bar, with its parts that are up and down, and a mark for random sets.
function barOf(set, longest) {
  const bar = Object.assign(document.createElement("div"), { className: "bar" });
  const add = (className, start, share) => {
    const part = Object.assign(document.createElement("i"), { className });
    const [left, right] = [start, start + share].map((end) => Math.min((100 * end) / longest, 100));
    Object.assign(part.style, { left: `${left}%`, width: `${right - left}%` });
    bar.append(part);
  };
  const [up, down] = [set.minUp, set.minDown].map((least) => (least ?? 0) / Math.max(set.size, 1));
  add("whole", 0, set.tdp);
  add("up", 0, up);
  add("down", up, down);
  if (set.random !== null) {
    add("random", set.random, 0);
    bar.title = `Random sets of this size get ${(100 * set.random).toPrecision(2)}%.`;
  }
  return bar;
}

// Gives a function that tells the table what is selected.
function showSets(study, onChoose) {
  const sets = setsOf(study);
  if (!sets.length) return () => {};
  byId("set-section").hidden = false;
  const notes = [];
  if (sets[0].random !== null) notes.push("On each bar, the black mark is the mean bound of random sets of that size.");
  if (sets[0].minUp !== undefined) notes.push("Red is certified up, and blue down.");
  if (study.sets.overall !== null) {
    const overall = `${(100 * study.sets.overall).toPrecision(2)}%`;
    notes.push(`The estimate is too high at most half the time. ★ The set's bound is above ${overall}, the estimate for all hypotheses.`);
  }
  byId("overall").textContent = notes.join(" ");
  // The bars end at the largest share of a set that is not tiny.
  const longest = sets.reduce((most, set) => Math.max(most, set.size < 10 ? 0 : set.tdp, set.random ?? 0), 0.01);
  const view = { key: "place", direction: 1, rows: PAGE_ROWS, chosen: null };

  function choose(set) {
    const isWhole = set.members.length === set.size;
    onChoose(Array.from(set.members), `Set: ${set.name}`, isWhole ? set.minTrue : undefined);
    view.chosen = set;
    byId("answer").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  function rowOf(set, isFolding) {
    const row = rowOfTexts([
      set.name,
      count(set.size),
      count(set.minTrue),
      shareText(set.minTrue, set.size),
      set.estimated === null ? "–" : shareText(set.estimated, set.size),
      set.pAny === null ? "–" : set.pAny < 0.001 ? set.pAny.toExponential(1) : set.pAny.toPrecision(2),
      count(set.selected),
      set.selectedTrue === undefined ? "–" : count(set.selectedTrue),
      ...(set.minUp === undefined ? [] : [count(set.minUp), count(set.minDown), sizeText(set.sizeOf)]),
    ]);
    if (set.description) {
      row.cells[0].append(" ", Object.assign(document.createElement("span"), { textContent: set.description }));
    }
    row.cells[3].append(barOf(set, longest));
    row.cells[3].classList.toggle("out", Boolean(set.standsOut));
    row.classList.toggle("chosen", set === view.chosen);
    row.classList.toggle("folded", Boolean(isFolding && set.under));
    if (isFolding && set.folded.length) row.cells[0].append(unfolder(set));
    return clickable(row, () => choose(set));
  }

  function unfolder(set) {
    const button = Object.assign(document.createElement("button"), { type: "button" });
    button.textContent = `${set.isOpen ? "−" : "+"} ${set.folded.length} like it`;
    button.addEventListener("click", (event) => {
      event.stopPropagation();
      set.isOpen = !set.isOpen;
      render();
    });
    return button;
  }

  function render() {
    const { key, direction } = view;
    const wanted = byId("search").value.trim().toLowerCase();
    const found = sets
      .filter((set) => set.selected || !byId("follow").checked)
      .filter((set) => `${set.name} ${set.description}`.toLowerCase().includes(wanted))
      .sort((a, b) => direction * ((a[key] > b[key]) - (a[key] < b[key])) || b.minTrue - a.minTrue);
    // A search or another order shows every set.
    const isFolding = key === "place" && !wanted && !byId("follow").checked;
    const listed = isFolding ? found.flatMap((set) => (set.under ? [] : [set, ...(set.isOpen ? set.folded : [])])) : found;
    const shown = listed.slice(0, view.rows);
    byId("sets").tBodies[0].replaceChildren(...shown.map((set) => rowOf(set, isFolding)));
    const order = isFolding ? ` ${study.sets.orderWords}` : "";
    byId("set-count").textContent = `${count(shown.length)} of ${count(found.length)} sets.${order} Click one to light up its members.`;
    byId("more").hidden = shown.length === listed.length;
    for (const button of byId("sets").querySelectorAll("th button")) {
      const order = direction > 0 ? "ascending" : "descending";
      button.parentNode.setAttribute("aria-sort", button.dataset.key === key ? order : "none");
    }
  }

  function sortBy(key, direction) {
    Object.assign(view, { key, direction });
    render();
  }

  for (const button of byId("sets").querySelectorAll("th button")) {
    const { key } = button.dataset;
    const first = key === "place" || key === "pAny" ? 1 : -1;
    button.addEventListener("click", () => sortBy(key, key === view.key ? -view.direction : first));
  }
  byId("search").addEventListener("input", render);
  byId("follow").addEventListener("change", ({ target }) => {
    if (target.checked) sortBy(study.caps ? "selectedTrue" : "selected", -1);
    else sortBy("place", 1);
  });
  byId("more").addEventListener("click", () => {
    view.rows += 5 * PAGE_ROWS;
    render();
  });

  return (members, source) => {
    const isSelected = new Uint8Array(study.p.length);
    for (const i of members) isSelected[i] = 1;
    for (const set of sets) {
      const inside = set.members.filter((i) => isSelected[i]);
      set.selected = inside.length;
      set.selectedTrue = study.caps && minTrue(study.caps, inside);
    }
    if (source !== `Set: ${view.chosen?.name}`) view.chosen = null;
    render();
  };
}
