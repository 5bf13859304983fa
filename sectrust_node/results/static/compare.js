// Several runs side by side.

const RUN_STYLES = [
  ["#0072b2", []], ["#d55e00", [8, 4]], ["#009e73", [2, 3]], ["#1a2330", [10, 3, 2, 3]],
  ["#cc79a7", []], ["#e69f00", [2, 3]], ["#56b4e9", [8, 4]], ["#8893a2", []],
].map(([stroke, dash]) => ({ stroke, dash, width: 2.5 }));

const tenths = orDash((share) => `${(100 * share).toFixed(1)}%`);

const COMPARED = {
  scenario: ({ summary }) => summary.scenario,
  model: (run) => kindsOf(run, false, "model"),
  attack: (run) => kindsOf(run, true, "behaviour") || "none",
  "peers (malicious)": ({ summary }) => `${count(summary.peers)} (${count(summary.malicious.peers)})`,
  rounds: ({ summary }) => count(summary.rounds),
  seed: ({ summary }) => String(summary.seed ?? "–"),
  release: (run) => (run.release ? `${run.release}, ${run.simulated ? "simulated" : "real peers"}` : "–"),
  success: ({ summary }) => el("b", tenths(summary.success_rate)),
  random: ({ summary }) => tenths(summary.random_rate),
  oracle: ({ summary }) => tenths(summary.oracle_rate),
  "ranking accuracy": ({ summary }) => tenths(summary.ranking_accuracy),
  "victims’ load": ({ summary }) => decimal(summary.victim_load),
  "trust in honest": ({ summary }) => decimal(summary.honest.trust),
  "trust in malicious": ({ summary }) => decimal(summary.malicious.trust),
  "honest recommenders dropped": ({ summary }) => percent(droppedOf(summary.honest).share),
  "malicious recommenders dropped": ({ summary }) => percent(droppedOf(summary.malicious).share),
  "median decision": ({ summary }) => duration(summary.latency_median_s),
  "median good answer": ({ summary }) => duration(summary.good_answer_median_s),
};

function overlay(runs, figure, settings) {
  const lines = runs.map((run, index) => ({ label: run.label, spanGaps: true, ...RUN_STYLES[index] }));
  const chart = chartWithLegend({ height: 200, format: percent, lines, ...settings });
  const curves = runs.map(({ summary: { series } }) => [
    series.map((point) => point.round),
    smoothed(series, (point) => point[figure]),
  ]);
  const [rounds, ...columns] = uPlot.join(curves);
  chart.update(rounds, columns);
  return chart.node;
}

function comparisonPage(runs) {
  const sideBySide = (makeView, isKept = () => true) =>
    el("div.columns", runs.map((run) => {
      const view = isKept(run) && makeView();
      if (view) view.update(run);
      return el("div", el("h3.clip", run.label), view ? view.node : el("p.quiet", "Only a report keeps this; a summary does not."));
    }));
  const row = ([heading, cell]) => el("tr", el("td", heading), runs.map((run) => el("td", cell(run))));
  const anyHas = (figure) => runs.some((run) => run.summary[figure] != null);
  const head = el("tr", el("th"), runs.map((run) => el("th", el("b", run.label))));
  document.title = `${runs.length} runs compared · sectrust`;
  fill(byId("name"), `${runs.length} runs compared`);
  byId("state").hidden = true;
  fill(
    document.querySelector("main"),
    card("overlay", "Success rate", "Share of honest peers’ transactions that went well, by round.", overlay(runs, "success_rate", { height: 300 })),
    card("figures", "Whole runs", null, el("div.wide", el("table", head, Object.entries(COMPARED).map(row)))),
    card("successes", "Against a random choice and an oracle", null, sideBySide(() => successChart(180))),
    anyHas("good_answer_median_s") &&
      card("answers", "Median time to a good answer", NOTES.answer, overlay(runs, "good_answer_median_s", { format: duration, shares: false })),
    anyHas("victim_load") && card("harms", "Harm to victims", NOTES.harm, overlay(runs, "victim_load", HARM_SCALE)),
    anyHas("ranking_accuracy") && card("rankings", "Ranking accuracy", NOTES.ranking, overlay(runs, "ranking_accuracy")),
    card("trusts", "Trust by group", NOTES.trust, sideBySide(trustCharts)),
    card("drops", "Algorithm 1 at work", NOTES.dropped, sideBySide(droppedCharts)),
    card(
      "matrices",
      "Who trusts whom",
      `${NOTES.matrix} A run’s own report explains the scores.`,
      sideBySide(() => matrixView(), (run) => run.peers.length),
    ),
  );
}
