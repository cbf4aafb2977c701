// The inflated hemispheres.

// For each direction of view: the axis and sign that run right, up, and towards the eye.
const FROM = {
  left: [[1, -1], [2, 1], [0, -1]],
  right: [[1, 1], [2, 1], [0, 1]],
  above: [[1, 1], [0, -1], [2, 1]],
  below: [[1, 1], [0, 1], [2, -1]],
};

// Each inflated hemisphere from four directions. `onPick` gets a point and its place.
function surfaceViews(study, onPick) {
  const placeOf = new Map(Array.from(study.voxels, (voxel, place) => [voxel, place]));
  const rows = [0, 1].map(() => byId("surfaces").appendChild(document.createElement("div")));
  return study.brain.surfaces.flatMap(({ side, first }, k) => {
    const mesh = { points: study[`inflated${k}`], faces: study[`faces${k}`], isDeep: study[`isDeep${k}`] };
    return Object.keys(FROM).map((from, at) => {
      const name = at > 1 ? `from ${from}` : from === side ? "lateral" : "medial";
      const [width, height] = [360, at > 1 ? 170 : 260];
      const { vertices, greys } = rasterised(mesh, FROM[from], width, height);
      const view = newView(rows[at >> 1], width, height, `${side} ${name}`, (column, row) => {
        const vertex = vertices[row * width + column];
        const point = vertex >= 0 && Array.from(study[`points${k}`].subarray(3 * vertex, 3 * vertex + 3));
        if (point) onPick(point, view.places[row * width + column]);
      });
      const places = vertices.map((vertex) => (vertex < 0 ? -1 : (placeOf.get(first + vertex) ?? -1)));
      // A sphere may lie in a fold or on the far side, so the cursor is marked where it shows.
      function moveTo(_, place) {
        const at = place >= 0 ? places.indexOf(place) : -1;
        view.cross = at < 0 ? undefined : [at % width, Math.floor(at / width)];
      }
      return Object.assign(view, { places, greys, moveTo });
    });
  });
}

// For each pixel, the nearest vertex of the foremost triangle, and how it is lit.
function rasterised({ points, faces, isDeep }, axes, width, height) {
  const [x, y, z] = axes.map(([axis, sign]) => Float32Array.from(isDeep, (_, v) => sign * points[3 * v + axis]));
  const range = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const [[left, right], [bottom, top]] = [range(x), range(y)];
  const scale = 0.94 * Math.min(width / (right - left), height / (top - bottom));
  x.forEach((_, v) => {
    x[v] = width / 2 + scale * (x[v] - (left + right) / 2);
    y[v] = height / 2 - scale * (y[v] - (top + bottom) / 2);
    z[v] *= scale;
  });
  const vertices = new Int32Array(width * height).fill(-1);
  const greys = new Uint8Array(width * height);
  const nearest = new Float32Array(width * height).fill(-Infinity);
  for (let face = 0; face < faces.length; face += 3) {
    const [a, b, c] = [faces[face], faces[face + 1], faces[face + 2]];
    const normal = (u, v) => (u[b] - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (v[b] - v[a]);
    const area = normal(x, y);
    if (!area) continue;
    const light = 0.4 + (0.6 * Math.abs(area)) / Math.hypot(area, normal(y, z), normal(z, x));
    for (let row = Math.ceil(Math.min(y[a], y[b], y[c])); row <= Math.max(y[a], y[b], y[c]); row++) {
      for (let column = Math.ceil(Math.min(x[a], x[b], x[c])); column <= Math.max(x[a], x[b], x[c]); column++) {
        const weight = (u, v) => ((x[u] - column) * (y[v] - row) - (x[v] - column) * (y[u] - row)) / area;
        const [wa, wb, wc] = [weight(b, c), weight(c, a), weight(a, b)];
        const [at, depth] = [row * width + column, wa * z[a] + wb * z[b] + wc * z[c]];
        if (Math.min(wa, wb, wc) < -1e-6 || depth <= nearest[at]) continue;
        nearest[at] = depth;
        vertices[at] = wa >= wb && wa >= wc ? a : wb >= wc ? b : c;
        greys[at] = light * (isDeep[vertices[at]] ? 150 : 205);
      }
    }
  }
  return { vertices, greys };
}
