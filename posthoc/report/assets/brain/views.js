// Pictures of the brain on canvases. A view knows each pixel's place and grey; painting is then
// one look-up a pixel, which keeps the sliders quick.

const [RIM, THIN_MASK] = [0x66ff33, 0x3c9a3c];

// Half of each, for colours as 0xBBGGRR.
const mixed = (a, b) => ((a & 0xfefefe) >> 1) + ((b & 0xfefefe) >> 1);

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

// `colours` has 0, or 0xBBGGRR, for each place. The selection gets a rim, and a tint where it
// has no colour of its own.
function paint({ canvas, places, greys, cross, showsMask }, colours, isSelected) {
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const inside = (at) => places[at] >= 0 && isSelected[places[at]];
  for (let at = 0; at < pixels.length; at++) {
    const isRim = !inside(at) && (inside(at - 1) || inside(at + 1) || inside(at - width) || inside(at + width));
    const ground = showsMask && places[at] >= 0 ? THIN_MASK : greys[at] * 0x010101;
    const colour = (places[at] >= 0 && colours[places[at]]) || (inside(at) ? mixed(ground, RIM) : ground);
    pixels[at] = 0xff000000 | (isRim ? RIM : colour);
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
