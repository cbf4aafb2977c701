// Pictures of the brain on canvases. A view knows each pixel's place and grey; painting is then
// one look-up a pixel, which keeps the sliders quick.

const PIXELS = 300; // along the longest side of a slice

const transformed = (m, x, y, z) => [0, 4, 8].map((at) => m[at] * x + m[at + 1] * y + m[at + 2] * z + m[at + 3]);

function newView(parent, width, height, caption, onPick) {
  const figure = document.createElement("figure");
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const label = Object.assign(document.createElement("figcaption"), { textContent: caption });
  figure.style.flex = `${width / height} 1 0`;
  figure.append(canvas, label);
  parent.append(figure);
  const view = { canvas, label, places: new Int32Array(width * height).fill(-1), greys: new Uint8Array(width * height) };
  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    const scale = width / canvas.clientWidth;
    onPick(Math.min(Math.floor(offsetX * scale), width - 1), Math.min(Math.floor(offsetY * scale), height - 1));
  });
  return view;
}

// `colours` has 0, or 0xBBGGRR, for each place. The selection gets a rim.
function paint({ canvas, places, greys, cross }, colours, isSelected) {
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const inside = (at) => places[at] >= 0 && isSelected[places[at]];
  for (let at = 0; at < pixels.length; at++) {
    const isRim = !inside(at) && (inside(at - 1) || inside(at + 1) || inside(at - width) || inside(at + width));
    pixels[at] = 0xff000000 | (isRim ? 0x66ff33 : (places[at] >= 0 && colours[places[at]]) || greys[at] * 0x010101);
  }
  context.putImageData(image, 0, 0);
  if (!cross) return;
  const [x, y] = cross.map(Math.floor);
  context.fillStyle = "#ffffff70";
  for (const [from, to] of [[-999, -6], [7, 999]]) {
    context.fillRect(x + from, y, to - from, 1);
    context.fillRect(x, y + from, 1, to - from);
  }
}

// Gives a function from a voxel's indices, not yet rounded, to its grey: linear between voxels.
function greyReader(values, [nx, ny, nz]) {
  return (x, y, z) => {
    const [i, j, k] = [Math.floor(x), Math.floor(y), Math.floor(z)];
    if (i < 0 || j < 0 || k < 0 || i >= nx - 1 || j >= ny - 1 || k >= nz - 1) return 0;
    const alongZ = (at) => values[at] + (z - k) * (values[at + 1] - values[at]);
    const alongY = (at) => alongZ(at) + (y - j) * (alongZ(at + nz) - alongZ(at));
    const at = (i * ny + j) * nz + k;
    return alongY(at) + (x - i) * (alongY(at + ny * nz) - alongY(at));
  };
}

// Three slices through a point in mm. Left is on the left. `onPick` gets a point and its place.
function sliceViews(study, onPick) {
  const { shape, toVoxel, box, anatomy } = study.brain;
  const placeIn = new Int32Array(shape[0] * shape[1] * shape[2]).fill(-1);
  study.voxels.forEach((voxel, place) => voxel < placeIn.length && (placeIn[voxel] = place));
  const greyAt = anatomy && greyReader(study.anatomy, anatomy.shape);
  const [low, high] = box;
  const step = Math.max(...high.map((end, axis) => end - low[axis])) / PIXELS;
  const length = (axis) => Math.ceil((high[axis] - low[axis]) / step);

  function placeAt(point) {
    const [i, j, k] = transformed(toVoxel, ...point).map(Math.round);
    const isIn = i >= 0 && j >= 0 && k >= 0 && i < shape[0] && j < shape[1] && k < shape[2];
    return isIn ? placeIn[(i * shape[1] + j) * shape[2] + k] : -1;
  }

  const views = [[0, 1, 2], [1, 0, 2], [2, 0, 1]].map(([fixed, across, up]) => {
    const pointOf = (column, row) => {
      const point = [];
      point[fixed] = view.at;
      point[across] = low[across] + (column + 0.5) * step;
      point[up] = high[up] - (row + 0.5) * step;
      return point;
    };
    const view = newView(byId("slices"), length(across), length(up), "", (column, row) => {
      const point = pointOf(column, row);
      onPick(point, placeAt(point));
    });
    view.moveTo = (point) => {
      view.cross = [(point[across] - low[across]) / step, (high[up] - point[up]) / step];
      if (view.at === point[fixed]) return;
      view.at = point[fixed];
      const ends = fixed ? ["L", "R"] : ["P", "A"];
      view.label.textContent = `${ends[0]} ← ${"xyz"[fixed]} = ${Math.round(view.at)} → ${ends[1]}`;
      view.places.forEach((_, at) => {
        const here = pointOf(at % view.canvas.width, Math.floor(at / view.canvas.width));
        const place = (view.places[at] = placeAt(here));
        view.greys[at] = greyAt ? greyAt(...transformed(anatomy.toVoxel, ...here)) : place < 0 ? 0 : 110;
      });
    };
    return view;
  });
  return { views, placeAt };
}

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
      return Object.assign(view, { places, greys, moveTo() {} });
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
