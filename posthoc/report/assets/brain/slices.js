// Three slices through the cursor, which zoom and pan together.

const PIXELS = 300; // along the longest side of a slice
const MOST_ZOOM = 8;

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

// Left is on the left. `onPick` gets a point in mm and its place, and `repaint` follows a zoom.
function sliceViews(study, onPick, repaint) {
  const { shape, affine, toVoxel, box, anatomy, isThin } = study.brain;
  const placeIn = new Int32Array(shape[0] * shape[1] * shape[2]).fill(-1);
  study.voxels.forEach((voxel, place) => voxel < placeIn.length && (placeIn[voxel] = place));
  const greyAt = anatomy && greyReader(study.anatomy, anatomy.shape);
  const [low, high] = box;
  const whole = Math.max(...high.map((end, axis) => end - low[axis])) / PIXELS; // mm a pixel
  const length = (axis) => Math.ceil((high[axis] - low[axis]) / whole);
  const spacing = [0, 4, 8].map((at) => Math.max(...affine.slice(at, at + 3).map(Math.abs)));
  const frame = { zoom: 1, centre: low.map((end, axis) => (end + high[axis]) / 2), cursor: [0, 0, 0] };
  const step = () => whole / frame.zoom;

  function placeAt(point) {
    const [i, j, k] = transformed(toVoxel, ...point).map(Math.round);
    const isIn = i >= 0 && j >= 0 && k >= 0 && i < shape[0] && j < shape[1] && k < shape[2];
    return isIn ? placeIn[(i * shape[1] + j) * shape[2] + k] : -1;
  }

  // The window never leaves the box, so a zoom of 1 is always the whole brain.
  function setFrame(zoom, centre) {
    frame.zoom = Math.min(Math.max(zoom, 1), MOST_ZOOM);
    frame.centre = centre.map((mm, axis) => {
      const half = (high[axis] - low[axis]) / frame.zoom / 2;
      return Math.min(Math.max(mm, low[axis] + half), high[axis] - half);
    });
    views.forEach((view) => view.moveTo(frame.cursor));
    repaint();
  }
  const zoomBy = (factor) => setFrame(frame.zoom * factor, frame.cursor);

  function stepAlong(axis, voxels) {
    const point = frame.cursor.with(axis, frame.cursor[axis] + voxels * spacing[axis]);
    if (point[axis] >= low[axis] && point[axis] <= high[axis]) onPick(point, placeAt(point));
  }

  const views = [[0, 1, 2], [1, 0, 2], [2, 0, 1]].map(([fixed, across, up]) => {
    const [width, height] = [length(across), length(up)];
    const pointOf = (column, row) => {
      const point = [];
      point[fixed] = frame.cursor[fixed];
      point[across] = frame.centre[across] + (column + 0.5 - width / 2) * step();
      point[up] = frame.centre[up] - (row + 0.5 - height / 2) * step();
      return point;
    };
    const view = newView(byId("slices"), width, height, "", (column, row) => {
      const point = pointOf(column, row);
      if (!view.wasDragged) onPick(point, placeAt(point));
    });
    view.showsMask = isThin;
    view.moveTo = (point) => {
      frame.cursor = point;
      view.cross = [width / 2 + (point[across] - frame.centre[across]) / step(), height / 2 - (point[up] - frame.centre[up]) / step()];
      const shown = [point[fixed], frame.zoom, frame.centre[across], frame.centre[up]].join();
      if (view.shown === shown) return;
      view.shown = shown;
      const ends = fixed ? ["L", "R"] : ["P", "A"];
      view.label.textContent = `${ends[0]} ← ${"xyz"[fixed]} = ${pointText([point[fixed]])} → ${ends[1]}`;
      view.places.forEach((_, at) => {
        const here = pointOf(at % width, Math.floor(at / width));
        const place = (view.places[at] = placeAt(here));
        view.greys[at] = greyAt ? greyAt(...transformed(anatomy.toVoxel, ...here)) : place < 0 ? 0 : 110;
      });
    };
    steer(view, {
      slice: (by) => stepAlong(fixed, by),
      zoom: zoomBy,
      pan: (right, down) => setFrame(frame.zoom, frame.centre.with(across, frame.centre[across] - right * step()).with(up, frame.centre[up] + down * step())),
    });
    return view;
  });
  byId("zooming").hidden = false;
  for (const [id, factor] of [["zoom-in", 1.5], ["zoom-out", 1 / 1.5], ["zoom-reset", 0]]) byId(id).addEventListener("click", () => zoomBy(factor));
  return { views, placeAt };
}

// Ties the wheel, the keys and dragging on a view to its three actions.
function steer(view, { slice, zoom, pan }) {
  const { canvas } = view;
  canvas.tabIndex = 0;
  canvas.addEventListener("wheel", (event) => {
    if (!event.deltaY) return;
    event.preventDefault();
    if (event.ctrlKey || event.metaKey) zoom(event.deltaY < 0 ? 1.25 : 0.8);
    else slice(event.deltaY < 0 ? 1 : -1);
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const by = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1 }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(by || factor)) return;
    event.preventDefault();
    by ? slice(by) : zoom(factor);
  });
  let last;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    [last, view.wasDragged] = [event, false];
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!canvas.hasPointerCapture(event.pointerId)) return;
    const moved = [event.clientX - last.clientX, event.clientY - last.clientY];
    if (!view.wasDragged && Math.hypot(...moved) < 4) return; // a click may slip a little
    [last, view.wasDragged] = [event, true];
    pan(...moved.map((pixels) => (pixels * canvas.width) / canvas.clientWidth));
  });
}
