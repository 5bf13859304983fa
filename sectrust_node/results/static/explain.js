// Why one peer scores another as it does.

const TERM_LABELS = {
  satisfaction: "satisfaction",
  direct: "direct trust",
  indirect: "indirect trust",
  recent: "recent trust",
  historical: "historical trust",
  expected: "expected trust",
  confidence: "confidence",
};
const EXAMPLE_ROUND = 5; // before it, there is little to explain
const REASONS = { credible: "kept", "not-credible": "not credible", displaced: "displaced" };

/** `ask(viewer, subject)` gives an explanation, or `{absent: why, instead?: another viewer}`. */
function explanationView(ask, onChosen) {
  const picker = (label) => el("select", { "aria-label": label, change: () => show(peerAt(viewers.value), peerAt(subjects.value)) });
  const [viewers, subjects] = [picker("Whose score"), picker("Of whom")];
  const answer = el("div.answer", { "aria-live": "polite" }, el("p.quiet", "Click a cell of the matrix, or choose two peers."));
  const peerAt = (seat) => run.peers.find((peer) => peer.seat === +seat);
  let run;
  let asked = 0;

  async function show(viewer, subject) {
    const question = ++asked;
    [viewers.value, subjects.value] = [viewer.seat, subject.seat];
    onChosen(viewer, subject);
    if (viewer.seat === subject.seat) return fill(answer, el("p.absent", "A peer does not score itself."));
    fill(answer, el("p.quiet", `Asking ${viewer.name}…`));
    const found = await ask(viewer, subject);
    if (question !== asked) return;
    if (!found.absent) return fill(answer, describe(found, viewer, subject));
    const { instead } = found;
    const offer = instead && link(`Show ${instead.name}’s score of ${subject.name}`, () => show(instead, subject));
    fill(answer, el("p.absent", found.absent), offer);
  }

  function ableToAnswer() {
    const saved = new Set(run.explanations.map((explanation) => explanation.viewer));
    return viewersOf(run).filter((peer) => peer.up && (!saved.size || saved.has(peer.seat)));
  }

  /** Keeps the viewer if it can answer, and otherwise takes one that can. */
  function showPeer(subject) {
    const able = ableToAnswer().filter((peer) => peer.seat !== subject.seat);
    const viewer = able.find((peer) => peer.seat === +viewers.value) ?? able[0] ?? viewersOf(run)[0];
    if (viewer) show(viewer, subject);
  }

  /** The highest score that any attacker has: where an attack has worked best. */
  function showExample() {
    const hasAttackers = run.summary.malicious.peers > 0;
    let [highest, pair] = [-1, null];
    for (const viewer of ableToAnswer()) {
      run.peers.forEach((subject, index) => {
        const trust = trustOf(viewer, index) ?? -1;
        const wanted = run.summary.groups[subject.group].malicious === hasAttackers;
        if (wanted && trust > highest) [highest, pair] = [trust, [viewer, subject]];
      });
    }
    if (pair) show(...pair);
  }

  function describe(found, viewer, subject) {
    const { score, kept, heard, witnesses, deals, keys } = found;
    // The viewer's model says which terms it has, and what they mean. An old report does not.
    const terms = found.terms ?? run.explanations.find((one) => one.viewer === viewer.seat && one.terms)?.terms;
    const shown = Object.keys(TERM_LABELS).filter((key) => !terms || key in terms);
    const named = (key, label) => el("span", { title: terms?.[key] ?? "" }, label);
    const term = (key) => bar(named(key, TERM_LABELS[key]), score[key], decimal(score[key]));
    const headings = [el("th", "witness"), el("th", "says"), el("th.roomy", "satisfied"), el("th", "count"), el("th", "credibility"), el("th", "verdict")];
    return [
      el("p.lead", viewer.name, " trusts ", tag(subject.name, run.summary.groups[subject.group]), " at ", el("b", decimal(score.trust))),
      el(
        "p.quiet",
        deals ? `After ${plural(deals, "transaction")} of its own` : "With no transaction of its own",
        score.misuse > 0 ? [", with a ", named("misuse", "misuse"), ` of ${decimal(score.misuse)}. `] : ". ",
        keys > 1 && `This is the first of the subject’s ${keys} keys. `,
        run.live && ["As of round ", count(run.summary.rounds), ". ", link("Ask again", () => show(viewer, subject))],
      ),
      el("div.bars", shown.map(term)),
      el("h3", heard ? `${count(kept)} of ${count(heard)} ${heard === 1 ? "witness" : "witnesses"} kept` : "No witness has an opinion"),
      witnesses.length < heard && el("p.quiet", `${witnesses.length} of them are listed.`),
      heard > 0 && el("div.witnesses", el("table", el("thead", el("tr", headings)), el("tbody", witnesses.map(witnessRow)))),
      witnesses.some((witness) => witness.at(-1) === "displaced") &&
        el("p.quiet", "Displaced: not judged, because the model listens to others instead, such as partners."),
    ];
  }

  function witnessRow([name, groupName, satisfaction, direct, deals, credibility, reason]) {
    const group = groupName == null ? null : run.summary.groups[groupName];
    const peer = group && run.peers.find((one) => one.name === name && one.group === groupName);
    const label = group ? tag(name, group) : name;
    const mistake = group && reason === (group.malicious ? "credible" : "not-credible");
    const title = mistake ? (group.malicious ? "An attacker was believed." : "An honest peer was dropped.") : "";
    return el(
      "tr",
      el("td", peer ? link(label, () => showPeer(peer)) : label),
      el("td", decimal(direct)),
      el("td.roomy", decimal(satisfaction)),
      el("td", count(deals)),
      el("td", decimal(credibility)),
      el(mistake ? "td.mistake" : reason === "displaced" ? "td.quiet" : "td", { title }, REASONS[reason] ?? reason),
    );
  }

  const list = whenChanged(() => {
    for (const [select, peers] of [[viewers, viewersOf(run)], [subjects, run.peers]]) {
      const { value } = select;
      fill(select, peers.map((peer) => el("option", { value: peer.seat }, peer.name)));
      if (peers.some((peer) => String(peer.seat) === value)) select.value = value;
    }
  });

  return {
    nodes: [el("div.pair", viewers, "scores", subjects), answer],
    show,
    showPeer,
    update(latest) {
      run = latest;
      list(run.peers.map((peer) => [peer.seat, peer.name]));
      if (!asked && (run.summary.rounds >= EXAMPLE_ROUND || !run.live)) showExample();
    },
  };
}

function askTheReport(run) {
  const saved = new Set(run.explanations.map((explanation) => explanation.viewer));
  return (viewer, subject) => {
    const ofSubject = run.explanations.filter((explanation) => explanation.subject === subject.seat);
    const trust = trustOf(viewer, run.peers.indexOf(subject));
    return (
      ofSubject.find((explanation) => explanation.viewer === viewer.seat) ?? {
        absent:
          (trust == null ? "" : `${viewer.name} trusts ${subject.name} at ${decimal(trust)}. `) +
          `This report has no explanation of that score: to stay small, it keeps those of ` +
          `${saved.size} of the ${plural(run.summary.honest.peers, "honest peer")}.`,
        instead: run.peers.find((peer) => peer.seat === ofSubject[0]?.viewer),
      }
    );
  };
}
