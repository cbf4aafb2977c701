// Ties the ways of selecting to the one answer.

async function main() {
  const study = await loadStudy();
  const findNames = nameFinder(study);
  const listMembers = memberList(study);
  let selection = [];
  let timer;

  function select(members, source, least = study.caps && minTrue(study.caps, members)) {
    const known = least !== undefined;
    selection = members;
    byId("source").textContent = source;
    byId("size").textContent = count(members.length);
    byId("min-true").textContent = known ? count(least) : "–";
    byId("max-fdp").textContent = known ? fdpText(members.length, least) : "–";
    byId("unknown").textContent = "";
    byId("stage").classList.add("idle");
    clearTimeout(timer); // numbers change at once; the dots and tables follow when the pointer rests
    timer = setTimeout(() => showSelection(source), 60);
  }

  function showSelection(source) {
    const ranked = [...selection].sort((a, b) => a - b);
    lightUp(ranked);
    listMembers(ranked);
    followSelection(ranked, source);
  }

  const cuts = () => ({
    maxP: Math.max(Number(byId("max-p").value), 0),
    minEffect: Math.max(Number(byId("min-effect")?.value ?? 0), 0),
    side: Number(byId("side")?.value ?? 0),
  });

  function applyCuts() {
    select(withinCuts(study, cuts()), "Within the cut-offs");
    byId("stage").classList.remove("idle");
    placeCuts();
  }

  function applyPaste() {
    if (!byId("paste").value.trim()) return applyCuts();
    const { members, unknown } = findNames(byId("paste").value);
    select(members, "Pasted names");
    if (unknown.length) {
      const some = unknown.slice(0, 5).join(", ") + (unknown.length > 5 ? ", …" : "");
      byId("unknown").textContent = `${count(unknown.length)} not found or not tested, and left out: ${some}`;
    }
  }

  function download() {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([selectionCsv(study, selection)], { type: "text/csv" }));
    link.download = "selection.csv";
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  const lightUp = await drawPoints(study, (members) => select(members, "Inside the lasso"));
  const placeCuts = attachCuts(cuts, (id, value) => {
    byId(id).value = value;
    applyCuts();
  });
  byId("max-p").value = study.firstCut;
  for (const id of ["max-p", "min-effect", "side"]) byId(id)?.addEventListener("input", applyCuts);
  byId("paste").addEventListener("input", applyPaste);
  byId("download").addEventListener("click", download);
  const followSelection = showSets(study, select);
  applyCuts();
  showSelection();
  await drawEnvelopes(study.envelope);
  document.body.dataset.ready = "true";
}

main();
