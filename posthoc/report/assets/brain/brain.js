// Ties the sliders, the views and the table of clusters to the one answer.

const LISTED_CLUSTERS = 100;
const MUTED = 0xa0a0a0;
const RAMPS = { warm: [[190, 30, 20], [255, 140, 0], [255, 255, 140]], cool: [[30, 60, 200], [0, 160, 255], [190, 255, 255]] };

// 256 colours as 0xBBGGRR, from the weakest.
const ramp = (stops) =>
  Uint32Array.from({ length: 256 }, (_, level) => {
    const [from, part] = [level >> 7, (level & 127) / 127];
    return [2, 1, 0].reduce((sum, c) => 256 * sum + Math.round(stops[from][c] * (1 - part) + stops[from + 1][c] * part), 0);
  });

function prepareBrain(study) {
  const { alternative } = study.brain;
  const sign = alternative === "less" ? -1 : 1;
  study.voxels = runningSums(study.voxels);
  study.slots = runningSums(study.slots);
  study.isTested = Uint8Array.from(study.statistic, (value) => !Number.isNaN(value));
  study.heights = study.statistic.map((value) => (alternative === "two-sided" ? Math.abs(value) : sign * value));
  study.points = pointsOf(study);
  let end = 0;
  study.areas = study.brain.areas.map((area) => ({
    ...area,
    members: runningSums(study.members.subarray(end, (end += area.size))),
  }));
}

function exploreBrain(study) {
  prepareBrain(study);
  const { brain } = study;
  const tree = study.parent && clusterTree(study);
  const [warm, cool] = [ramp(RAMPS.warm), ramp(RAMPS.cool)];
  const top = study.heights.reduce((most, h) => (isFinite(h) && h > most ? h : most), 1);
  const colours = new Uint32Array(study.voxels.length);
  const isSelected = new Uint8Array(study.voxels.length);
  const clusterAt = new Int32Array(study.voxels.length);
  // `outer` has the clusters that were drilled into, and `by` names the slider in charge.
  const state = { by: brain.tdp === null ? "threshold" : "tdp", outer: [], clusters: [], selection: null, cursor: [0, 0, 0] };
  const slices = brain.box && sliceViews(study, pick, () => repaint());
  const views = [...(slices?.views ?? []), ...(brain.surfaces.length ? surfaceViews(study, pick) : [])];
  let timer;

  function findClusters() {
    if (!tree) return study.areas.filter((area) => area.isRow).map((area) => ({ ...area, peak: peakOf(study, area.members) }));
    const outer = state.outer.at(-1);
    const value = Number(byId(state.by).value);
    const found = state.by === "tdp" ? tree.largest(value, outer?.node) : tree.cut(value, outer?.node);
    return found.map((cluster, k) => Object.assign(cluster, { name: `${outer ? `${outer.name}.` : ""}${k + 1}` }));
  }

  function colourClusters() {
    const byTdp = byId("colour").value === "tdp";
    const floor = state.clusters.reduce((least, { lowest }) => Math.min(least, lowest ?? 0), top);
    colours.fill(0);
    clusterAt.fill(-1);
    state.clusters.forEach(({ members, minTrue }, k) => {
      for (const i of members) {
        const share = byTdp ? minTrue / members.length : (study.heights[i] - floor) / (top - floor || 1);
        const colour = (study.statistic[i] < 0 ? cool : warm)[Math.min(Math.max(Math.floor(255 * share), 0), 255)];
        colours[i] = minTrue ? colour : mixed(mixed(colour, MUTED), MUTED);
        clusterAt[i] = k;
      }
    });
    const [low, high] = byTdp ? ["0", "1"] : [floor.toFixed(1), top.toFixed(1)];
    byId("scale-low").textContent = low;
    byId("scale-high").textContent = high;
  }

  function cellsOf({ name, members, minTrue: least, peak }) {
    return [
      name,
      count(members.length),
      count(least),
      shareText(least, members.length),
      ...(study.capsUp ? signsWithin(study, members, least).map(count) : []),
      study.statistic[peak]?.toFixed(2) ?? "",
      peak < 0 ? "" : pointText(pointAt(study, peak)),
      ...(study.areaAt ? [areaAt(study, peak)] : []),
    ];
  }

  const listed = () => state.clusters.filter((cluster) => cluster.members.length && (cluster.minTrue || byId("all-clusters").checked));

  function listClusters() {
    const wanted = listed();
    const shown = wanted.slice(0, LISTED_CLUSTERS);
    const rows = shown.map((cluster) => {
      cluster.row = rowOfTexts(cellsOf(cluster));
      return clickable(cluster.row, () => selectCluster(cluster, cluster.peak));
    });
    byId("live").tBodies[0].replaceChildren(...rows);
    const found = state.clusters.filter((cluster) => cluster.minTrue).length;
    const more = shown.length < wanted.length ? ` The first ${shown.length} are listed; the saved table has all.` : "";
    byId("cluster-count").textContent = `${count(found)} of ${count(state.clusters.length)} hold a discovery.${more}`;
  }

  // After a slider has moved, the selection follows: to the cluster that now holds the cursor.
  function update() {
    state.clusters = findClusters();
    colourClusters();
    listClusters();
    for (const id of tree ? ["threshold", "tdp"] : []) byId(id).closest("label").classList.toggle("idle", id !== state.by);
    const outer = state.outer.at(-1);
    byId("back").hidden = !outer;
    byId("back").textContent = `Back out of ${outer?.name}`;
    if (state.selection && !state.selection.cluster) return repaint();
    const cluster = state.clusters[clusterAt[state.place]];
    if (cluster) selectCluster(cluster);
    else select({ source: "No cluster at the cursor", members: [], least: 0, cluster: {} });
  }

  function selectCluster(cluster, place) {
    if (place !== undefined) moveTo(pointAt(study, place), place);
    select({ source: `${tree ? "Cluster " : ""}${cluster.name}`, members: cluster.members, least: cluster.minTrue, cluster });
  }

  function select(selection) {
    const { source, members, cluster, least = study.caps && minTrue(study.caps, members) } = (state.selection = selection);
    isSelected.fill(0);
    for (const i of members) isSelected[i] = 1;
    showAnswer(study, source, members, least);
    const peak = cluster?.peak ?? peakOf(study, members);
    byId("peak").textContent = peak < 0 ? "–" : `${brain.scale} = ${study.statistic[peak].toFixed(2)} at ${pointText(pointAt(study, peak))}`;
    if (brain.inAtlas) byId("areas").textContent = areasText(study, isSelected, members.length) || "–";
    if (tree) byId("drill").disabled = cluster?.node === undefined || members.length < 2;
    for (const id of ["save-table", "save-mask"]) byId(id).disabled = !members.length;
    if (study.areas.length && !selection.isArea) byId("area").selectedIndex = 0;
    byId("live").querySelector(".chosen")?.classList.remove("chosen");
    cluster?.row?.classList.add("chosen");
    clearTimeout(timer); // the size takes longer, and follows when the pointer rests
    const answer = byId("answer");
    timer = setTimeout(() => answer.isConnected && showSizeOfHalf(study, members), 150);
    repaint();
  }

  const repaint = () => views.forEach((view) => paint(view, colours, isSelected));

  function moveTo(point, place) {
    Object.assign(state, { cursor: point, place });
    views.forEach((view) => view.moveTo(point, place));
    byId("cursor").value = pointText(point);
    const there = study.isTested[place] ? `${brain.scale} = ${study.statistic[place].toFixed(2)} ${areaAt(study, place)}` : "not tested";
    byId("under-cursor").textContent = there;
  }

  function pick(point, place) {
    moveTo(place < 0 ? point : pointAt(study, place), place);
    if (state.selection?.isSphere) return takeSphere();
    const cluster = state.clusters[clusterAt[place]];
    if (!cluster) return select({ source: "No cluster at the cursor", members: [], least: 0, cluster: {} });
    selectCluster(cluster);
    const list = byId("live").parentNode;
    if (cluster.row?.isConnected) list.scrollTop = cluster.row.offsetTop - list.clientHeight / 2;
  }

  function takeSphere() {
    const radius = Math.max(Number(byId("radius").value), 0);
    const source = `Sphere of ${radius} mm at ${pointText(state.cursor)}`;
    select({ source, members: inSphere(study, state.cursor, radius), isSphere: true });
  }

  function takeArea() {
    const area = study.areas[byId("area").selectedIndex - 1];
    if (!area) return;
    const peak = peakOf(study, area.members);
    if (peak >= 0) moveTo(pointAt(study, peak), peak);
    select({ source: area.name, members: area.members, least: area.minTrue, isArea: true });
  }

  function goTo() {
    const point = byId("cursor").value.trim().split(/[\s,;]+/).map(Number);
    const isValid = point.length === 3 && point.every(isFinite);
    byId("cursor").setCustomValidity(isValid ? "" : "x, y, z in mm");
    if (!isValid) return;
    const near = inSphere(study, point, 3);
    const distance = (i) => Math.hypot(...pointAt(study, i).map((mm, axis) => mm - point[axis]));
    const inGrid = slices ? slices.placeAt(point) : -1;
    pick(point, inGrid >= 0 ? inGrid : near.reduce((best, i) => (best < 0 || distance(i) < distance(best) ? i : best), -1));
  }

  function setSlider(id, value) {
    state.by = id;
    byId(id).value = byId(`${id}-slider`).value = value;
  }

  // A step up from its lowest place, which parts it or trims it; the sliders then go on from there.
  function drill() {
    const { cluster } = state.selection;
    state.outer.push({ ...cluster, by: state.by, value: byId(state.by).value });
    const step = Math.min(0.5, (study.heights[cluster.peak] - cluster.lowest) / 2);
    setSlider("threshold", Math.floor(100 * (cluster.lowest + step)) / 100);
    moveTo(pointAt(study, cluster.peak), cluster.peak);
    update();
  }

  function backOut() {
    const { by, value } = state.outer.pop();
    setSlider(by, value);
    update();
  }

  function saveClusters() {
    const titles = Array.from(byId("live").tHead.rows[0].cells, (cell) => cell.textContent);
    const plain = (text) => (/^-?[\d,.]+%?$/.test(text) ? text.replaceAll(",", "") : csvText(text));
    const rows = [titles, ...listed().map(cellsOf)].map((cells) => cells.map(plain));
    saveAs("clusters.csv", [[...rows, ""].join("\n")]);
  }

  for (const id of tree ? ["threshold", "tdp"] : []) {
    for (const input of [byId(id), byId(`${id}-slider`)]) {
      input.addEventListener("input", () => {
        if (input.value === "" || !input.validity.valid) return;
        state.by = id;
        (input.type === "range" ? byId(id) : byId(`${id}-slider`)).value = input.value;
        update();
      });
    }
  }
  const actions = {
    drill,
    back: backOut,
    sphere: takeSphere,
    "to-cluster": () => {
      state.selection = null;
      pick(state.cursor, state.place);
    },
    "save-clusters": saveClusters,
    "save-table": () => saveAs("selection.csv", [selectionTable(study, state.selection.members)]),
    "save-mask": () => saveMask(study, state.selection.members),
  };
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", action);
  byId("radius").addEventListener("input", takeSphere);
  byId("cursor").addEventListener("change", goTo);
  for (const id of ["colour", "all-clusters"]) byId(id).addEventListener("change", update);
  const areaText = ({ name, minTrue: least, size }) => `${name}: ≥ ${count(least)} of ${count(size)}`;
  byId("area").append(...study.areas.map((area) => new Option(areaText(area), area.name)));
  byId("area").addEventListener("change", takeArea);
  byId("area").closest("label").hidden = !study.areas.length;
  if (tree) {
    byId("threshold-slider").max = Math.ceil(top);
    const by = state.by;
    setSlider("threshold", brain.threshold);
    setSlider("tdp", brain.tdp ?? 0.9);
    state.by = by;
  }
  const clusters = findClusters();
  const first = (clusters.find((cluster) => cluster.minTrue) ?? clusters[0])?.peak ?? -1;
  const start = first < 0 ? peakOf(study, Int32Array.from(study.isTested.keys()).filter((i) => study.isTested[i])) : first;
  moveTo(pointAt(study, start), start);
  update();
}
