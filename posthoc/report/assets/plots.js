// The plots, drawn by Plotly.

const COLOURS = { chosen: "#0072b2", rest: "#a9b0b7", grid: "#eef1f4" };
const CONFIG = { displaylogo: false, responsive: true };

const axis = (text, options) => ({
  title: { text, standoff: 8 },
  gridcolor: COLOURS.grid,
  linecolor: COLOURS.rest,
  zeroline: false,
  ...options,
});
const layout = (options) => ({
  margin: { l: 56, r: 12, t: 28, b: 44 },
  font: { family: "system-ui, sans-serif", size: 13 },
  showlegend: false,
  ...options,
});
const toolbar = (...buttons) => ({ ...CONFIG, modeBarButtons: [buttons] });

// Plotly reads some tags in hover text.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const shortName = (study, i) => (study.symbols.get(i) ?? study.names[i]).slice(0, 18);

// A volcano plot, or without effects the ranked list. Gives a function that lights members up.
async function drawPoints(study, onLasso) {
  const plot = byId("points");
  const ceiling = 1 - 1.05 * Math.log10(study.p.find((p) => p > 0) ?? 1); // where p = 0 is drawn
  const y = Array.from(study.p, (p) => Math.min(-Math.log10(p), ceiling));
  const x = Array.from(study.p, (_, i) => (study.effect ? study.effect[i] : i + 1));
  const reach = 1.08 * x.reduce((most, v) => (isFinite(v) ? Math.max(most, Math.abs(v)) : most), 0);
  const longest = Math.max(...x.slice(0, 50).map((_, i) => shortName(study, i).length));
  const room = (reach || 1) / (study.named ? 0.97 - 0.021 * longest : 1); // with margins for names
  const webgl = x.length > 3000 && document.createElement("canvas").getContext("webgl");
  const trace = (color, size) => ({
    type: webgl ? "scattergl" : "scatter",
    mode: "markers",
    marker: { color, size },
    unselected: { marker: { opacity: 1 } },
  });
  const hovertemplate = "%{text}<br>p = %{customdata:.3g}<extra></extra>";
  const text = study.names.map((name, i) => asText(study.symbols.has(i) ? `${study.symbols.get(i)} (${name})` : name));
  await Plotly.newPlot(
    plot,
    [
      { ...trace(COLOURS.rest, 4), x, y, text, customdata: Array.from(study.p), hovertemplate },
      { ...trace(COLOURS.chosen, 6), x: [], y: [], hoverinfo: "skip" },
    ],
    layout({
      dragmode: "lasso",
      xaxis: study.effect
        ? axis(asText(study.effectTitle), { range: [-room, room] })
        : axis("Rank", { type: "log", dtick: 1, range: [-0.1, Math.log10(x.length) + 0.1] }),
      yaxis: axis("−log<sub>10</sub> p-value", { range: [0, 1.06 * Math.max(y[0], 3.5)] }),
    }),
    { ...toolbar("lasso2d", "zoom2d", "pan2d", "resetScale2d", "toImage"), displayModeBar: true },
  );
  plot.on("plotly_selected", (event) => {
    if (!event?.lassoPoints) return;
    onLasso(event.points.filter((point) => point.curveNumber === 0).map((point) => point.pointIndex));
  });

  return (members) => {
    const dots = { x: [members.map((i) => x[i])], y: [members.map((i) => y[i])] };
    const annotations = study.named ? topLabels(study, members, x, y, reach) : [];
    Plotly.update(plot, dots, { selections: [], annotations }, [1]);
  };
}

// The names of the best members, each under the last one on its side: in a volcano's margins, or
// beside the ranked list.
function topLabels(study, members, x, y, reach) {
  const line = Math.max(y[0], 3.5) / 30;
  const free = { left: Infinity, right: Infinity };
  return members.slice(0, 8).filter((i) => isFinite(x[i])).map((i) => {
    const side = x[i] < 0 ? "left" : "right";
    const level = Math.min(y[i], free[side]);
    free[side] = level - line;
    const place = study.effect
      ? { x: x[i], ax: side === "left" ? -reach : reach, axref: "x" }
      : { x: Math.log10(x[i]), ax: 40 };
    return {
      ...place,
      y: y[i],
      ay: level,
      ayref: "y",
      text: asText(shortName(study, i)),
      xanchor: side === "left" ? "right" : "left",
      font: { size: 11 },
      arrowcolor: COLOURS.rest,
      arrowhead: 0,
      arrowwidth: 0.7,
      standoff: 3,
    };
  });
}

// Lays the cut-off lines over the plot. Gives a function that moves them to the current cuts.
function attachCuts(getCuts, onDrag) {
  const plot = byId("points");
  const axes = () => plot._fullLayout;
  const clamp = (pixel, along) => Math.min(Math.max(pixel, 0), along._length);
  const round = (value) => Number(value.toPrecision(3));

  function place() {
    const { xaxis, yaxis } = axes();
    const { maxP, minEffect } = getCuts();
    const top = yaxis._offset + clamp(yaxis.l2p(Math.min(-Math.log10(maxP), 400)), yaxis);
    byId("cut-p").style.cssText = `left:${xaxis._offset}px;width:${xaxis._length}px;top:${top}px`;
    for (const [id, sign] of [["cut-down", -1], ["cut-up", 1]]) {
      const left = xaxis._offset + clamp(xaxis.l2p(sign * minEffect), xaxis);
      byId(id)?.style.setProperty("inset", `${yaxis._offset}px auto auto ${left}px`);
      byId(id)?.style.setProperty("height", `${yaxis._length}px`);
    }
  }

  for (const line of document.querySelectorAll(".cut")) {
    line.addEventListener("pointerdown", (event) => {
      event.preventDefault();
      line.setPointerCapture(event.pointerId);
    });
    line.addEventListener("pointermove", (event) => {
      if (!line.hasPointerCapture(event.pointerId)) return;
      const box = plot.getBoundingClientRect();
      const value = (pixel, along) => along.p2l(clamp(pixel - along._offset, along));
      if (line.id === "cut-p") {
        onDrag("max-p", round(Math.min(1, 10 ** -value(event.clientY - box.top, axes().yaxis))));
      } else {
        onDrag("min-effect", round(Math.abs(value(event.clientX - box.left, axes().xaxis))));
      }
    });
  }
  plot.on("plotly_afterplot", place);
  return place;
}

function drawEnvelopes({ sizes, minTrue: least, zoom }) {
  const fdp = sizes.map((size, at) => (size - least[at]) / size);
  const texts = sizes.map(
    (size, at) => `top ${count(size)}: at least ${count(least[at])} true, FDP at most ${fdpText(size, least[at])}`,
  );
  const draw = (id, y, yaxis) =>
    Plotly.newPlot(
      byId(id),
      [{ x: sizes, y, text: texts, hoverinfo: "text", mode: "lines", line: { color: COLOURS.chosen } }],
      layout({ xaxis: axis("Length of the top list", { range: [0, zoom] }), yaxis }),
      toolbar("zoom2d", "autoScale2d", "resetScale2d", "toImage"),
    );
  return Promise.all([
    draw("envelope-true", least, axis("True discoveries, at least", { rangemode: "nonnegative" })),
    draw("envelope-fdp", fdp, axis("FDP, at most", { range: [-0.02, 1.02], tickformat: ".0%" })),
  ]);
}
