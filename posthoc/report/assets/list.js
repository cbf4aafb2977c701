// Ties the ways of selecting from a list to the one answer.

const WITHIN_CUTS = "Within the cut-offs";

async function exploreList(study) {
  study.symbols = symbolsOf(study);
  const stage = byId("stage");
  const findNames = nameFinder(study);
  const listMembers = memberList(study);
  let selection = [];
  let timer;

  function select(members, source, least = study.caps && minTrue(study.caps, members)) {
    selection = members;
    showAnswer(study, source, members, least);
    showBeyond(members, source === WITHIN_CUTS);
    byId("unknown").textContent = "";
    stage.classList.add("idle");
    clearTimeout(timer); // numbers change at once; the dots and tables follow when the pointer rests
    timer = setTimeout(() => stage.isConnected && showSelection(source), 60);
  }

  // The bound for the size and the side that the cut-offs name, and what the other one leaves open.
  function showBeyond(members, isFiltered) {
    const { minEffect, side } = cuts();
    const direction = side > 0 ? "up" : "down";
    const claim = side ? direction + (minEffect ? ` by more than ${minEffect}` : "") : minEffect ? `beyond ±${minEffect}` : "of the sign seen";
    byId("filter-line").hidden = !(isFiltered && (minEffect || side)) || study.hasClaim;
    byId("filter-line").textContent = `True discoveries are effects that are not zero; that count does not say that they are ${claim}.`;
    if (!byId("min-beyond")) return;
    byId("claim").textContent = claim[0].toUpperCase() + claim.slice(1);
    const signs = !minEffect && study.capsBoth && [study.capsDown, study.capsBoth, study.capsUp][side + 1];
    const least = signs ? minTrue(signs, members) : study.se && minBeyond(study, members, minEffect, side);
    byId("min-beyond").textContent = study.se ? count(Math.min(least, study.shownLeast)) : "–";
  }

  function showSelection(source) {
    const ranked = [...selection].sort((a, b) => a - b);
    lightUp(ranked);
    listMembers(ranked);
    followSelection(ranked, source);
    showSizeOfHalf(study, ranked);
  }

  const cuts = () => ({
    maxP: Math.max(Number(byId("max-p").value), 0),
    minEffect: Math.max(Number(byId("min-effect")?.value ?? 0), 0),
    side: Number(byId("side")?.value ?? 0),
  });

  function applyCuts() {
    select(withinCuts(study, cuts()), WITHIN_CUTS);
    stage.classList.remove("idle");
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

  const lightUp = await drawPoints(study, (members) => select(members, "Inside the lasso"));
  const placeCuts = attachCuts(cuts, (id, value) => {
    byId(id).value = value;
    applyCuts();
  });
  byId("max-p").value = study.firstCut;
  for (const id of ["max-p", "min-effect", "side"]) byId(id)?.addEventListener("input", applyCuts);
  byId("paste").addEventListener("input", applyPaste);
  byId("download").addEventListener("click", () => saveAs("selection.csv", [selectionCsv(study, selection)]));
  const followSelection = showSets(study, select);
  applyCuts();
  showSelection();
  await drawEnvelopes(study.envelope);
}
