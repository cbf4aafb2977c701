// The picture of the samples, coloured by a column of the model or of a caveat.

const LEVEL_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const NO_VALUE = "#b8bfc6";
const PANEL = { width: 380, height: 260, margin: 34 };
const BAR_TITLES = { depth: "Depth, in counts", weight: "Weight: less for a noisy sample" };

function svgElement(kind, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

// Each sample's colour and whether its mark is hollow, and the entries of the legend.
function sampleStyles({ levels, numbers }) {
  if (levels) {
    const known = [...new Set(levels)].filter((level) => level !== null).sort();
    const style = (k) => ({ colour: LEVEL_COLOURS[k % 7] ?? NO_VALUE, isHollow: Math.floor(k / 7) % 2 === 1 });
    const legend = known.map((level, k) => [`${level}: ${levels.filter((own) => own === level).length}`, style(k)]);
    return { styles: levels.map((level) => style(known.indexOf(level))), legend, values: levels };
  }
  const known = numbers.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const style = (value) => ({ colour: value === null ? NO_VALUE : `hsl(${50 + (220 * (value - low)) / (high - low)} 75% ${52 - (22 * (value - low)) / (high - low)}%)` });
  const legend = [low, (low + high) / 2, high].map((value) => [value.toLocaleString("en-US", { maximumSignificantDigits: 3 }), style(value)]);
  return { styles: numbers.map(style), legend, values: numbers };
}

function samplePanel(title, across, up) {
  const { width, height, margin } = PANEL;
  const panel = svgElement("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} ${across} ${up}` });
  panel.append(
    svgElement("path", { d: `M${margin} 18V${height - margin}H${width - 4}`, fill: "none", stroke: "#aab3bc" }),
    svgElement("text", { x: margin, y: 12, "font-weight": 600 }, title),
    svgElement("text", { x: width / 2, y: height - 14, "text-anchor": "middle" }, across),
    svgElement("text", { transform: `translate(22 ${height / 2 - 8}) rotate(-90)`, "text-anchor": "middle" }, up),
  );
  return panel;
}

function drawSamples(samples, column) {
  const { styles, legend, values } = sampleStyles(column);
  const { width, height, margin } = PANEL;
  const named = (mark, i, more = "") => (mark.append(svgElement("title", {}, `${samples.names[i]}: ${values[i] ?? "no value"}${more}`)), mark);
  const panels = [];
  let first = 0;
  for (const [title, size, ...shares] of samples.subsets) {
    const own = Array.from({ length: size }, (_, k) => first + k);
    first += size;
    const [x, y] = [[margin + 26, width - 30], [height - margin - 14, 38]].map(([from, to], axis) => {
      const scores = own.map((i) => samples.points[i][axis]);
      const [low, high] = [Math.min(...scores), Math.max(...scores)];
      return (i) => from + ((to - from) * (samples.points[i][axis] - low)) / (high - low || 1);
    });
    const panel = samplePanel(title, ...shares.map((share, k) => `Component ${k + 1} (${Math.round(100 * share)}%)`));
    for (const i of own) {
      const { colour, isHollow } = styles[i];
      panel.append(named(svgElement("circle", { cx: x(i), cy: y(i), r: 4, stroke: colour, fill: isHollow ? "white" : colour }), i));
      if (size <= 12) panel.append(svgElement("text", { x: x(i), y: y(i) - 8, "text-anchor": "middle", "font-size": 10 }, samples.names[i].slice(0, 14)));
    }
    panels.push(panel);
    for (const [name, heights] of Object.entries(samples.bars)) {
      const top = Math.max(...own.map((i) => heights[i])) || 1;
      const bars = samplePanel(title, `Samples; the tallest is ${top.toLocaleString("en-US", { maximumSignificantDigits: 3 })}`, BAR_TITLES[name]);
      const step = (width - margin - 12) / size;
      own.toSorted((a, b) => heights[a] - heights[b]).forEach((i, k) => {
        const tall = ((height - margin - 24) * heights[i]) / top;
        const bar = svgElement("rect", { x: margin + 6 + k * step, y: height - margin - tall, width: 0.8 * step, height: tall, fill: styles[i].colour });
        bars.append(named(bar, i, `, ${name} ${heights[i].toPrecision(3)}`));
      });
      panels.push(bars);
    }
  }
  byId("sample-panels").replaceChildren(...panels);
  const entries = legend.map(([textContent, { colour, isHollow }]) => {
    const entry = Object.assign(document.createElement("span"), { textContent });
    entry.prepend(Object.assign(document.createElement("b"), { textContent: isHollow ? "○ " : "● ", style: `color:${colour}` }));
    return entry;
  });
  byId("sample-legend").replaceChildren(...entries);
}

function showSamples() {
  const samples = JSON.parse(byId("sample-data").textContent);
  const choice = byId("sample-colour");
  choice.append(...samples.columns.map(([name]) => new Option(name, name, false, name === samples.start)));
  const draw = () => drawSamples(samples, samples.columns[choice.selectedIndex][1]);
  choice.addEventListener("change", draw);
  draw();
}
