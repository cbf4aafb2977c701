// Where places are, which areas they lie in, and the files that a selection is saved as.

// The x, y and z of every place, in mm.
function pointsOf(study) {
  const { shape, affine } = study.brain;
  const points = new Float64Array(3 * study.voxels.length);
  study.voxels.forEach((voxel, place) => {
    const { k, vertex } = vertexOf(study, place);
    const indices = [Math.floor(voxel / (shape[1] * shape[2])), Math.floor(voxel / shape[2]) % shape[1], voxel % shape[2]];
    points.set(k < 0 ? transformed(affine, ...indices) : study[`points${k}`].subarray(3 * vertex, 3 * vertex + 3), 3 * place);
  });
  return points;
}

// The number of a place's surface, or -1 for a voxel, and its vertex there.
function vertexOf({ brain, voxels }, place) {
  const k = brain.surfaces.findLastIndex(({ first }) => voxels[place] >= first);
  return k < 0 ? { k } : { k, side: brain.surfaces[k].side, vertex: voxels[place] - brain.surfaces[k].first };
}

const pointAt = (study, place) => Array.from(study.points.subarray(3 * place, 3 * place + 3));
const pointText = (point) => point.map((mm) => Math.round(Math.round(1e4 * mm) / 1e4) || 0).join(", ");
const areaAt = (study, place) => study.areas[study.areaAt?.[place]]?.name ?? "";

function inSphere({ points, isTested }, [x, y, z], radius) {
  const distance = (i) => Math.hypot(points[3 * i] - x, points[3 * i + 1] - y, points[3 * i + 2] - z);
  return Int32Array.from(isTested.keys()).filter((i) => isTested[i] && distance(i) <= radius + 1e-6);
}

const peakOf = ({ heights }, members) =>
  members.reduce((best, i) => (best < 0 || heights[i] > heights[best] ? i : best), -1);

// The areas that hold the most of a selection. This says where it lies, not where its signal is.
function areasText(study, isSelected, size) {
  return study.areas
    .slice(0, study.brain.inAtlas)
    .map(({ name, members }) => [name, members.reduce((sum, i) => sum + isSelected[i], 0)])
    .filter(([, inside]) => inside)
    .sort((a, b) => b[1] - a[1])
    .slice(0, 4)
    .map(([name, inside]) => `${name} (${Math.round((100 * inside) / size)}%)`)
    .join(", ");
}

function selectionTable(study, members) {
  const onSurface = study.brain.surfaces.length > 0;
  const columns = [
    ["position", (i) => i],
    ...[0, 1, 2].map((axis) => ["xyz"[axis], (i) => Number(study.points[3 * i + axis].toFixed(3))]),
    onSurface && ["hemisphere", (i) => vertexOf(study, i).side ?? ""],
    onSurface && ["vertex", (i) => vertexOf(study, i).vertex ?? ""],
    ["statistic", (i) => study.statistic[i]],
    study.effect && ["effect", (i) => Number(study.effect[i].toPrecision(6))],
    study.areaAt && ["area", (i) => csvText(areaAt(study, i))],
  ].filter(Boolean);
  const rows = Array.from(Int32Array.from(members).sort(), (i) => columns.map(([, value]) => value(i)));
  return [columns.map(([name]) => name), ...rows, ""].join("\n");
}

// In the map's own format. Each file comes as a blank: its head, its tail, and the bytes of 0 and 1.
function saveMask(study, members) {
  let first = 0;
  for (const { name, slots, ...blank } of study.brain.masks) {
    const [head, zero, one, tail] = ["head", "zero", "one", "tail"].map((part) => bytesOf(blank[part]));
    const body = new Uint8Array(slots * zero.length).map((_, at) => zero[at % zero.length]);
    for (const i of members) {
      const slot = study.slots[i] - first;
      if (slot >= 0 && slot < slots) body.set(one, slot * one.length);
    }
    first += slots;
    saveAs(name, [head, body, tail]);
  }
}
