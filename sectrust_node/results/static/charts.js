// Charts, drawn by uPlot.

const COLOURS = { honest: "#0072b2", malicious: "#d55e00", ink: "#1a2330", quiet: "#586474", grid: "#e9edf2" };
const FONT = '12px system-ui, "Liberation Sans", sans-serif';
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6, 7, 8].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
const MARK_WORDS = { on: "on", off: "off", join: "joins", leave: "leaves", crash: "crashes", partition: "is cut off", heal: "is back" };

function axis(format, settings) {
  return {
    font: FONT,
    stroke: COLOURS.quiet,
    gap: 4,
    ticks: { show: false },
    grid: { stroke: COLOURS.grid, width: 1 },
    values: (_, splits) => splits.map(format),
    ...settings,
  };
}

/** A uPlot that follows the width of its container. */
function plotIn(host, height, options) {
  const settings = { width: 300, height, legend: { show: false }, padding: [8, 12, 0, 0], ...options };
  const plot = new uPlot(settings, options.series.map(() => []), host);
  const resize = () => host.clientWidth && plot.setSize({ width: host.clientWidth, height });
  host.style.height = `${height}px`;
  new ResizeObserver(resize).observe(host);
  return plot;
}

/**
 * Lines over rounds. `onPoint(round, values)` gets the point under the cursor, or else the last.
 * `band` shades between two of the lines, upper first. Unless `shares` is false, the scale is
 * from 0 to 1; otherwise it reaches at least `top`.
 */
function timeChart({ lines, height, band, format, shares = true, top = 0, labelMarks, onPoint }) {
  const node = el("div.plot");
  let marks = [];
  const tell = ({ cursor, data: [rounds, ...columns] }) => {
    const index = cursor.idx ?? rounds.length - 1;
    onPoint(rounds[index], columns.map((column) => column[index]));
  };
  const plot = plotIn(node, height, {
    scales: {
      x: { time: false, range: (_, first, last) => [Math.min(first ?? 1, 1), Math.max(last ?? 0, 2)] },
      y: { range: (_, low, high) => (shares ? [-0.02, 1.02] : [0, 1.1 * Math.max(high, top) || 1]) },
    },
    axes: [
      axis(count, { size: 22, space: 44, incrs: WHOLE_STEPS, grid: { show: false } }),
      axis(format, shares ? { size: 40, space: 28, incrs: [0.25, 0.5, 1] } : { size: 54, space: 28 }),
    ],
    series: [{}, ...lines.map((line) => ({ width: 2, points: { show: false }, ...line }))],
    bands: band ? [{ series: band.lines.map((index) => index + 1), fill: band.fill }] : [],
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [tell], draw: [() => drawMarks(plot, marks, labelMarks), tell] },
  });
  return {
    node,
    update(rounds, columns, newMarks = []) {
      marks = newMarks;
      plot.setData([rounds, ...columns]);
    },
  };
}

function drawMarks(plot, marks, labelled) {
  const { ctx, bbox } = plot;
  const unit = devicePixelRatio;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = COLOURS.quiet;
  ctx.lineWidth = unit;
  ctx.setLineDash([]);
  ctx.font = FONT.replace("12", 12 * unit);
  marks.forEach((mark, index) => {
    const x = Math.max(bbox.left, plot.valToPos(mark.round, "x", true));
    const bottom = bbox.top + bbox.height;
    ctx.stroke(new Path2D(`M${x} ${bbox.top}V${bottom}`));
    if (!labelled || index < marks.length - 12) return;
    const side = x > bbox.left + 0.8 * bbox.width ? -1 : 1;
    ctx.textAlign = side > 0 ? "left" : "right";
    const text = `${mark.group.slice(0, 20)} ${MARK_WORDS[mark.action]}`;
    ctx.fillText(text, x + 4 * side * unit, bottom - (14 + 14 * (index % 4)) * unit);
  });
  ctx.restore();
}

function swatch({ stroke, dash = [], width = 2 }) {
  const svg = (name) => document.createElementNS("http://www.w3.org/2000/svg", name);
  const line = svg("path");
  const attributes = { d: "M0 4H24", stroke, "stroke-width": width, "stroke-dasharray": dash.join(" ") };
  for (const [name, value] of Object.entries(attributes)) line.setAttribute(name, value);
  return fill(svg("svg"), line);
}

/** A time chart under a legend that reads out its values. */
function chartWithLegend(settings) {
  const { lines, format } = settings;
  const legend = el("div.legend");
  const entry = (line, value) => el("span", swatch(line), line.label, " ", el("b", format(value)));
  const onPoint = (round, values) =>
    fill(legend, lines.map((line, index) => entry(line, values[index])), round && el("span.quiet", `round ${count(round)}`));
  const chart = timeChart({ ...settings, onPoint });
  return { node: el("div", legend, chart.node), update: chart.update };
}

/** Each of `picks` reads a line from a point of the series. */
function drawSeries(chart, run, picks, marks = run.marks) {
  const { series } = run.summary;
  chart.update(series.map((point) => point.round), picks.map((pick) => smoothed(series, pick)), marks);
}

function successChart(height) {
  const chart = chartWithLegend({
    height,
    format: percent,
    labelMarks: true,
    lines: [
      { label: "oracle", stroke: COLOURS.ink, width: 1.5, dash: [2, 3] },
      { label: "honest peers", stroke: COLOURS.honest, width: 3 },
      { label: "random", stroke: COLOURS.quiet, width: 1.5, dash: [7, 4] },
    ],
    band: { lines: [0, 2], fill: "#0072b212" },
  });
  const picks = ["oracle_rate", "success_rate", "random_rate"].map((rate) => (point) => point[rate]);
  return { node: chart.node, update: (run) => drawSeries(chart, run, picks) };
}

/**
 * A small chart for each group, all on one scale: a dozen curves on one chart cannot be told apart.
 * `figures` names the line, and optionally the top and bottom of a band around it.
 */
function multiples({ figures, format, caption }) {
  const node = el("div.multiples");
  let updates = [];
  const panel = ([name, group], many) => {
    const [value, note, stroke] = [el("b"), el("span.quiet"), COLOURS[kindOf(group)]];
    const chart = timeChart({
      height: many ? 84 : 150,
      format: format === percent ? percent : String,
      lines: figures.map((_, index) => ({ stroke, width: index ? 0 : 2 })),
      band: figures.length > 1 && { lines: [1, 2], fill: `${stroke}2e` },
      onPoint: (_, values) => fill(value, format(values[0])),
    });
    node.append(el("figure", el("figcaption", tag(name, group), el("span.clip", value, note)), chart.node));
    const picks = figures.map((figure) => (point) => point.groups[name][figure]);
    return (run) => {
      fill(note, caption(run.summary.groups[name], name));
      drawSeries(chart, run, picks, run.marks.filter((mark) => mark.group === name));
    };
  };
  const rebuild = whenChanged((groups) => {
    fill(node).classList.toggle("many", groups.length > 4);
    updates = groups.map((group) => panel(group, groups.length > 2));
  });
  return {
    node,
    update(run) {
      const groups = groupsOf(run);
      rebuild(groups.map(([name, group]) => [name, group.malicious]), groups);
      for (const update of updates) update(run);
    },
  };
}

const trustCharts = () =>
  multiples({
    figures: ["trust", "trust_p90", "trust_p10"],
    format: decimal,
    caption: (group, name) => `in ${plural(group.peers, "peer")}${group.behaviour === name ? "" : ` (${group.behaviour})`}`,
  });

const droppedCharts = () =>
  multiples({
    figures: ["dropped_share"],
    format: percent,
    caption: (group) => {
      if (!droppedOf(group).judged) return "never judged";
      return group.malicious ? "dropped" : el("span.mistake", "by mistake");
    },
  });

function loadChart(onPeer) {
  const [host, readout] = [el("div.plot"), el("p.readout.clip")];
  let peers = [];
  const tell = ({ cursor }) => {
    const busiest = peers.reduce((a, b) => (b.served > a.served ? b : a), peers[0]);
    const peer = peers[cursor.idx] ?? busiest;
    if (peer) fill(readout, peer === busiest && "Busiest: ", peer.name, " ", el("b", plural(peer.served, "transaction")));
  };
  const bars = uPlot.paths.bars({ size: [0.85, 40, 1] });
  const plot = plotIn(host, 130, {
    padding: [8, 4, 8, 0],
    scales: {
      x: { time: false, range: () => [-0.6, peers.length - 0.4] },
      y: { range: (_, low, high) => [0, high || 1] },
    },
    axes: [{ show: false }, axis(count, { size: 44, space: 28, incrs: WHOLE_STEPS })],
    series: [{}, ...["honest", "malicious"].map((kind) => ({ fill: COLOURS[kind], width: 0, paths: bars, points: { show: false } }))],
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    hooks: { setCursor: [tell], draw: [tell] },
  });
  plot.over.style.cursor = "pointer";
  plot.over.addEventListener("click", (event) => {
    const peer = peers[Math.round(plot.posToVal(event.offsetX, "x"))];
    if (peer) onPeer(peer);
  });
  const shares = el("div.legend");
  return {
    node: el("div", readout, host, shares),
    update(run) {
      const { summary } = run;
      const isMalicious = (peer) => summary.groups[peer.group].malicious;
      peers = run.peers.toSorted((a, b) => isMalicious(a) - isMalicious(b) || b.served - a.served);
      const served = (malicious) => peers.map((peer) => (isMalicious(peer) === malicious ? peer.served : null));
      plot.setData([peers.map((_, index) => index), served(false), served(true)]);
      const share = (kind) => percent(summary.transactions ? summary[kind].served / summary.transactions : null);
      fill(shares, ["honest", "malicious"].map((kind) => el(`span.tag.${kind}`, `${kind} `, el("b", share(kind)))));
    },
  };
}

const HARM_SCALE = { format: decimal, shares: false, top: 1 };

/** One figure by round, beside the level that it has when nothing is going on. */
function figureChart(figure, label, [levelLabel, level], settings) {
  const lines = [
    { label, stroke: COLOURS.honest, spanGaps: true },
    { label: levelLabel, stroke: COLOURS.quiet, width: 1.5, dash: [7, 4] },
  ];
  const chart = chartWithLegend({ height: 150, format: percent, lines, ...settings });
  return { node: chart.node, update: (run) => drawSeries(chart, run, [(point) => point[figure], () => level]) };
}

const harmChart = () => figureChart("victim_load", "victims", ["other honest peers", 1], HARM_SCALE);
const rankingChart = () => figureChart("ranking_accuracy", "by trust", ["random", 0.5]);

/** The median and the 95th percentile of one of the summary’s times. */
function timesChart(figure) {
  const chart = chartWithLegend({
    height: 150,
    format: duration,
    shares: false,
    lines: [
      { label: "median", stroke: COLOURS.honest, spanGaps: true },
      { label: "95th percentile", stroke: COLOURS.quiet, width: 1.5, dash: [7, 4] },
    ],
  });
  const none = el("p.quiet", "Not measured in this run. A simulation takes time only if its scenario has a network.");
  return {
    node: el("div", chart.node, none),
    update(run) {
      none.hidden = !(chart.node.hidden = run.summary[`${figure}_median_s`] == null);
      drawSeries(chart, run, ["median", "p95"].map((which) => (point) => point[`${figure}_${which}_s`]));
    },
  };
}
