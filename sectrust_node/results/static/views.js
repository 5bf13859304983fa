// The page of one run, live or saved.

const NOTES = {
  success: "Share of honest peers’ transactions that went well, by round (moving average), beside a random choice and an oracle.",
  trust: "Honest peers’ mean trust in each group, by round, and the middle 80% of it.",
  dropped: "Share of each group’s recommenders dropped as not credible, by round.",
  answer: "The turn that brought it, and the failed turns just before, by round.",
  harm: "Load of the honest peers that attackers single out, as a share of other honest peers’, by round.",
  ranking: "Share of the pairs of candidates of different quality that trust puts in the right order, by round.",
  matrix: "Each row is a peer, and each column an honest peer’s latest score of it.",
};
const STATES = { starting: "Starting", running: "Live", finished: "Finished", stopped: "Stopped early", lost: "Observer lost" };

function showState(state, detail, notice) {
  document.body.dataset.state = state;
  const text = STATES[state] + (detail ? ` · ${detail}` : "");
  if (byId("state").textContent !== text) fill(byId("state"), text);
  if (byId("notice").textContent !== (notice ?? "")) fill(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

function showHeading(run) {
  const { summary } = run;
  const models = kindsOf(run, false, "model");
  const facts = [
    `${plural(summary.peers, "peer")}, ${count(summary.malicious.peers)} malicious`,
    models && `model ${models}`,
    summary.seed != null && `seed ${summary.seed}`,
    run.simulated != null && (run.simulated ? "simulated" : "real peers"),
    run.release && `sectrust-node ${run.release}`,
  ];
  document.title = `${summary.scenario} · sectrust`;
  fill(byId("name"), summary.scenario);
  fill(byId("about"), facts.filter(Boolean).join(" · "));
  const planned = run.scenario?.workload?.rounds;
  const round = `round ${count(summary.rounds)}${planned > summary.rounds ? ` of ${count(planned)}` : ""}`;
  if (run.state === "starting") {
    const up = summary.peers - summary.down;
    const news = up ? `Peers up so far: ${count(up)}.` : "No peer has checked in yet.";
    showState("starting", null, `The swarm is starting. ${news} The charts begin with the first transaction.`);
  } else if (run.state === "running" && !run.live) showState("finished", `saved during ${round}`);
  else showState(run.state ?? "finished", round);
}

function verdictView() {
  const node = el("section", { id: "verdict" });
  const fact = (label, value) => el("div", el("dd", value), el("dt.quiet", label));
  return {
    node,
    update({ summary }) {
      const { headline, transactions, success, random, oracle, losing } = verdictOf(summary.series);
      node.classList.toggle("losing", losing);
      fill(
        node,
        el("h2", headline),
        el("p.big", percent(success)),
        el("p", `of their last ${plural(transactions, "transaction")} went well.`),
        el(
          "div.bars",
          bar("random choice", random, percent(random)),
          bar("honest peers", success, percent(success), "honest"),
          bar("oracle", oracle, percent(oracle)),
        ),
        el(
          "dl.facts",
          fact("whole run", percent(summary.success_rate)),
          fact("transactions", count(summary.transactions)),
          fact("requests each", summary.requests_per_decision?.toFixed(1) ?? "–"),
          fact("peers down", count(summary.down)),
        ),
      );
    },
  };
}

const countsTable = (rows) => el("table.counts", rows.map(([name, n]) => el("tr", el("td", name), el("td", el("b", count(n))))));

function refusalsView() {
  const node = el("div");
  return {
    node,
    update({ summary, simulated }) {
      const refusals = Object.entries(summary.refusals).sort(([, a], [, b]) => b - a);
      const none = el("p", simulated ? "None: a simulation sends no messages." : "None.");
      fill(node, refusals.length ? countsTable(refusals) : none);
    },
  };
}

function downView(onPeer) {
  const node = el("div");
  const draw = whenChanged((run, peers) => {
    const groups = groupsOf(run).filter(([name]) => Object.hasOwn(run.down, name) && run.down[name]);
    fill(
      node,
      groups.length ? countsTable(groups.map(([name, group]) => [tag(name, group), run.down[name]])) : el("p", run.summary.down ? count(run.summary.down) : "None."),
      el("div.names", peers.map((peer) => link(peer.name, () => onPeer(peer)))),
    );
  });
  return {
    node,
    update(run) {
      const peers = run.peers.filter((peer) => !peer.up);
      draw([run.down, peers.map((peer) => peer.seat)], run, peers);
    },
  };
}

function expectationsView() {
  const node = el("section", { id: "expectations" });
  const bounds = ({ min, max }) => [min != null && `at least ${min}`, max != null && `at most ${max}`].filter(Boolean).join(", ");
  const row = (mark) =>
    el("tr", el("td", mark.figure), el("td", bounds(mark)), el("td", el("b", mark.value ?? "–")), mark.met ? el("td", "met") : el("td.mistake", "missed"));
  return {
    node,
    update({ summary: { expectations = [] }, state }) {
      node.hidden = !expectations.length;
      fill(node, el("h2", state === "running" ? "Pass marks, so far" : "Pass marks"), el("table.counts", expectations.map(row)));
    },
  };
}

function scenarioView() {
  const text = el("pre");
  const node = el("section", { id: "scenario" }, el("details", el("summary", "The scenario in full"), text));
  const draw = whenChanged((scenario) => fill(text, JSON.stringify(scenario, null, 2)));
  return {
    node,
    update({ scenario }) {
      node.hidden = !scenario;
      draw(scenario, scenario);
    },
  };
}

/** Lays out the page, and returns the function that draws a run on it. */
function runPage(ask, switches) {
  const reveal = () => byId("explanation").scrollIntoView({ block: "nearest" });
  const onPeer = (peer) => (explanation.showPeer(peer), reveal());
  const matrix = matrixView((viewer, subject) => explanation.show(viewer, subject).then(reveal));
  const explanation = explanationView(ask, matrix.choose);
  const [verdict, success, trust, dropped] = [verdictView(), successChart(230), trustCharts(), droppedCharts()];
  const [load, latency, refusals, down] = [loadChart(onPeer), timesChart("latency"), refusalsView(), downView(onPeer)];
  const [answer, ranking, harm] = [timesChart("good_answer"), rankingChart(), harmChart()];
  const [expectations, scenario] = [expectationsView(), scenarioView()];
  const main = fill(
    document.querySelector("main"),
    verdict.node,
    card("success", "Success rate", NOTES.success, success.node),
    expectations.node,
    switches?.node,
    card("trust", "Trust by group", NOTES.trust, trust.node),
    card("dropped", "Algorithm 1 at work", NOTES.dropped, dropped.node),
    el(
      "div.row",
      card("answer", "Time to a good answer", NOTES.answer, answer.node),
      card("ranking", "Ranking accuracy", NOTES.ranking, ranking.node),
      card("harm", "Harm to victims", NOTES.harm, harm.node),
    ),
    card("matrix", "Who trusts whom", `${NOTES.matrix} Click a cell to see why.`, matrix.node),
    card("explanation", "Why that score", null, explanation.nodes),
    card("load", "Load per provider", "Transactions that honest peers brought to each. Click a bar.", load.node),
    card("latency", "Decision latency", "From drawing the candidates to choosing one.", latency.node),
    card("refusals", "Messages refused", "By honest peers, by class.", refusals.node),
    card("down", "Peers down", "Crashed, gone, or yet to join.", down.node),
    scenario.node,
  );
  const views = [verdict, success, expectations, switches, trust, dropped, answer, ranking, harm, matrix, explanation, load, latency, refusals, down, scenario];
  return (run) => {
    showHeading(run);
    main.hidden = run.state === "starting";
    byId("matrix").hidden = byId("explanation").hidden = byId("load").hidden = !run.peers.length;
    byId("answer").hidden = run.summary.good_answer_median_s == null;
    byId("ranking").hidden = run.summary.ranking_accuracy == null;
    byId("harm").hidden = run.summary.victim_load == null;
    if (!main.hidden) for (const view of views) view?.update(run);
  };
}

function offerDownloads(files) {
  fill(byId("downloads"), files.map(([label, download, href]) => el("a", { href, download }, label)));
}
