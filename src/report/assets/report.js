// Draws each <figure> of the page from the JSON inside it. The types mirror figure.rs and axis.rs.
"use strict";

/**
 * @typedef {{title: string, unit: string, scale: string, range: [number, number], ticks: [number, string][]}} Axis
 * @typedef {{name: string, colour: string, dash: number[], marker: string, has_line: boolean, has_markers: boolean,
 *   x: number[], y: (number | null)[], error: (number | null)[], outline: [number, number][], dodge: number}} Series
 * @typedef {{title: string, x: Axis, y: Axis, series: Series[], warmup: number}} Figure
 */

const PLOT_HEIGHT = 290;
const FONT = "12px system-ui, Helvetica, Arial, sans-serif";
const LETTER_WIDTH = 6.8;
const LONGEST_TICK = 26;
const HOVER_REACH = 60;

/** Where a value lies, on a measure along which the axis is even. @param {Axis} axis @param {number} value */
function place(axis, value) {
  if (axis.scale === "log") return Math.log10(value);
  if (axis.scale === "percentile") return 2 - Math.log10(100 - value);
  return value;
}

/** @param {Axis} axis @param {number} value @param {number | null} [error] */
function reading(axis, value, error) {
  if (axis.scale === "category") return `${axis.title}: ${axis.ticks[value][1]}`;
  const interval = error ? ` ± ${Number(error.toPrecision(2))}` : "";
  return `${axis.title}: ${value}${interval} ${axis.unit}`;
}

/** A point in CSS pixels from the corner of the plot area.
 * @param {uPlot} plot @param {Figure} figure @param {Series} series @param {number} x @param {number} y
 * @returns {[number, number]} */
function locate(plot, figure, series, x, y) {
  return [plot.valToPos(place(figure.x, x) + series.dodge, "x"), plot.valToPos(place(figure.y, y), "y")];
}

/** @param {CanvasRenderingContext2D} pen @param {Series} series @param {[number, number]} at */
function drawMarker(pen, series, at) {
  pen.save();
  pen.translate(...at);
  pen.scale(1.15, 1.15);
  const shape = new Path2D(series.marker);
  pen.setLineDash([]);
  pen.lineWidth = 1;
  pen.stroke(shape);
  pen.globalAlpha = 0.45;
  pen.fill(shape);
  pen.restore();
}

/** uPlot has no error bars, ellipses or marker shapes of its own, so each series is drawn here.
 * @param {uPlot} plot @param {Figure} figure @param {Series} series */
function drawSeries(plot, figure, series) {
  const pen = plot.ctx;
  /** @param {number} x @param {number} y */
  const at = (x, y) => locate(plot, figure, series, x, y);
  const [outline, line, bars] = [new Path2D(), new Path2D(), new Path2D()];
  series.outline.forEach(([x, y]) => outline.lineTo(...at(x, y)));
  outline.closePath();
  pen.strokeStyle = pen.fillStyle = series.colour;
  series.y.forEach((y, index) => {
    if (y === null) return;
    const [x, error] = [series.x[index], series.error[index]];
    line[series.y[index - 1] === null ? "moveTo" : "lineTo"](...at(x, y));
    if (series.has_markers) drawMarker(pen, series, at(x, y));
    if (!error) return;
    const [[middle, low], [, high]] = [at(x, y - error), at(x, y + error)];
    bars.addPath(new Path2D(`M${middle} ${low}h-3h6h-3V${high}h-3h6`));
  });
  pen.setLineDash([]);
  pen.lineWidth = 1;
  pen.stroke(bars);
  pen.stroke(outline);
  pen.globalAlpha = 0.18;
  pen.fill(outline);
  pen.globalAlpha = 1;
  pen.setLineDash(series.dash);
  pen.lineWidth = series.x.length > 150 ? 1.1 : 1.7;
  pen.lineJoin = "round";
  if (series.has_line) pen.stroke(line);
}

/** Lets `draw` work in CSS pixels, within the plot area. @param {uPlot} plot @param {number} spill @param {() => void} draw */
function inPlotArea(plot, spill, draw) {
  const { ctx: pen, bbox: area } = plot;
  pen.save();
  pen.translate(area.left, area.top);
  pen.scale(uPlot.pxRatio, uPlot.pxRatio);
  pen.beginPath();
  pen.rect(-spill, -spill, area.width / uPlot.pxRatio + 2 * spill, area.height / uPlot.pxRatio + 2 * spill);
  pen.clip();
  draw();
  pen.restore();
}

/** @param {uPlot} plot @param {Figure} figure */
function shadeWarmup(plot, figure) {
  if (figure.warmup <= 0) return;
  plot.ctx.fillStyle = "#f2f2f2";
  plot.ctx.fillRect(0, 0, plot.valToPos(figure.warmup, "x"), plot.height);
}

/** @param {Axis} axis @param {"x" | "y"} scale @param {number} width @returns {uPlot.Axis} */
function axisOptions(axis, scale, width) {
  const labels = axis.ticks.map(([, text]) => (text.length > LONGEST_TICK ? `${text.slice(0, LONGEST_TICK - 1)}…` : text));
  const widest = Math.max(0, ...labels.map((text) => text.length)) * LETTER_WIDTH;
  const isTurned = scale === "x" && axis.scale === "category" && widest > (width - 100) / labels.length;
  /** @param {uPlot} plot */
  const shown = (plot) => {
    const { min, max } = plot.scales[scale];
    return axis.ticks.map(([at]) => at).filter((at) => at >= Number(min) && at <= Number(max));
  };
  /** @type {Partial<uPlot.Axis>} */
  const ticks = labels.length
    ? { splits: shown, values: (_, places) => places.map((at) => labels[axis.ticks.findIndex(([tick]) => tick === at)]) }
    : { values: (_, places, _axis, _space, step) => places.map((at) => at.toFixed(decimalsOf(step))) };
  return {
    scale,
    label: axis.unit ? `${axis.title} (${axis.unit})` : axis.title,
    font: FONT,
    labelFont: FONT,
    labelSize: 20,
    size: scale === "y" ? Math.max(56, widest + 22) : isTurned ? widest + 14 : 28,
    rotate: isTurned ? 90 : 0,
    grid: { stroke: "#e4e4e4", width: 1 },
    ticks: { stroke: "#bbb", width: 1, size: 4 },
    ...ticks,
  };
}

/** @param {number} step */
function decimalsOf(step) {
  let decimals = 0;
  while (decimals < 12 && Math.abs(Number(step.toFixed(decimals)) - step) > step / 1000) decimals += 1;
  return decimals;
}

/** Shows the values of the point nearest the pointer. @param {uPlot} plot @param {Figure} figure */
function addHover(plot, figure) {
  const [spot, tip] = ["spot", "tip"].map((className) => {
    return plot.over.appendChild(Object.assign(document.createElement("div"), { className, hidden: true }));
  });
  plot.over.addEventListener("mouseleave", () => (spot.hidden = tip.hidden = true));
  plot.over.addEventListener("mousemove", (event) => {
    const area = plot.over.getBoundingClientRect();
    let nearest = HOVER_REACH;
    figure.series.forEach((series, number) => {
      series.y.forEach((y, index) => {
        if (y === null || !plot.series[number + 1].show) return;
        const [left, top] = locate(plot, figure, series, series.x[index], y);
        const distance = Math.hypot(event.clientX - area.left - left, event.clientY - area.top - top);
        if (distance >= nearest || left < -1 || left > area.width + 1 || top < -1 || top > area.height + 1) return;
        nearest = distance;
        const lines = [series.name, reading(figure.x, series.x[index]), reading(figure.y, y, series.error[index])];
        tip.textContent = lines.join("\n");
        Object.assign(spot.style, { left: `${left}px`, top: `${top}px`, color: series.colour });
        const side = left > area.width / 2 ? "calc(-100% - 12px)" : "12px";
        Object.assign(tip.style, { left: `${left}px`, top: `${top}px`, translate: `${side} -50%` });
      });
    });
    spot.hidden = tip.hidden = nearest === HOVER_REACH;
  });
}

/** Puts each series' line and marker beside its name. @param {uPlot} plot @param {Figure} figure */
function drawLegend(plot, figure) {
  plot.root.querySelectorAll(".u-marker").forEach((box, index) => {
    const series = figure.series[index];
    const pen = box.appendChild(Object.assign(document.createElement("canvas"), { width: 52, height: 24 })).getContext("2d");
    if (!pen) return;
    pen.scale(2, 2);
    pen.strokeStyle = pen.fillStyle = series.colour;
    pen.lineWidth = 2;
    pen.setLineDash(series.dash);
    if (series.has_line) pen.stroke(new Path2D("M0 6h26"));
    if (series.has_markers) drawMarker(pen, series, [13, 6]);
  });
}

/** @param {HTMLElement} element */
function drawFigure(element) {
  /** @type {Figure} */
  const figure = JSON.parse(element.querySelector("script")?.textContent ?? "");
  let shown = { x: figure.x.range, y: figure.y.range };
  /** @param {typeof shown} ranges */
  const zoom = (ranges) => {
    shown = ranges;
    plot.batch(() => {
      plot.setScale("x", { min: shown.x[0], max: shown.x[1] });
      plot.setScale("y", { min: shown.y[0], max: shown.y[1] });
    });
  };
  const zoomToSelection = () => {
    const { left, top, width, height } = plot.select;
    if (width < 4 || height < 4) return;
    zoom({
      x: [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")],
      y: [plot.posToVal(top + height, "y"), plot.posToVal(top, "y")],
    });
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  };
  const drawAll = () => {
    figure.series.forEach((series, index) => {
      if (plot.series[index + 1].show) inPlotArea(plot, 4, () => drawSeries(plot, figure, series));
    });
    element.dataset.drawn = "";
  };
  const axes = [axisOptions(figure.x, "x", element.clientWidth), axisOptions(figure.y, "y", element.clientWidth)];
  const size = () => ({ width: element.clientWidth, height: PLOT_HEIGHT - 28 + Number(axes[0].size) });
  const facets = [{ scale: "x", auto: false }, { scale: "y", auto: false }];
  /** @type {uPlot.Options} */
  const options = {
    ...size(),
    mode: 2,
    axes,
    padding: [10, 18, 0, 0],
    scales: { x: { time: false, range: () => shown.x }, y: { range: () => shown.y } },
    series: [{}, ...figure.series.map((series) => ({ label: series.name, facets, paths: () => null }))],
    legend: { live: false },
    cursor: {
      x: false,
      y: false,
      points: { show: false },
      dataIdx: () => null,
      drag: { x: true, y: true, uni: 24, setScale: false },
    },
    hooks: {
      drawClear: [() => inPlotArea(plot, 0, () => shadeWarmup(plot, figure))],
      draw: [drawAll],
      setSelect: [zoomToSelection],
    },
  };
  const data = /** @type {uPlot.AlignedData} */ (/** @type {unknown} */ ([null, ...figure.series.map(({ x, y }) => [x, y])]));
  const plot = new uPlot(options, data, element);
  plot.over.addEventListener("dblclick", () => zoom({ x: figure.x.range, y: figure.y.range }));
  addHover(plot, figure);
  drawLegend(plot, figure);
  new ResizeObserver(() => {
    if (element.clientWidth > 0 && element.clientWidth !== plot.width) requestAnimationFrame(() => plot.setSize(size()));
  }).observe(element);
}

/** Shows one view of a section, and draws it if that is the first time. @param {Element} section @param {number} chosen */
function showView(section, chosen) {
  section.querySelectorAll(".view").forEach((view, index) => {
    view.toggleAttribute("hidden", index !== chosen);
    if (index === chosen && !view.querySelector(".uplot")) view.querySelectorAll("figure").forEach(drawFigure);
  });
}

document.querySelectorAll("section").forEach((section) => {
  const choice = section.querySelector("select");
  choice?.addEventListener("change", () => showView(section, choice.selectedIndex));
  showView(section, 0);
});
