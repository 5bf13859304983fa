// What the page works out from a run. Nothing here touches the page.

const SMOOTHED_TRANSACTIONS = 100; // fewer, and a curve shows mostly chance
const SMOOTHED_POINTS = 3; // in a large swarm one round has the transactions, but few witnesses of a group
const VERDICT_TRANSACTIONS = 150;
const LEAST_VERDICT_TRANSACTIONS = 30;
const SHUT_OUT_LOAD = 0.25; // of other honest peers’; chance alone seldom takes victims so low

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** [name, group] for each group with members, the honest first. */
function groupsOf(run) {
  const groups = Object.entries(run.summary.groups).filter(([, group]) => group.peers);
  return groups.sort(([, a], [, b]) => a.malicious - b.malicious);
}

/** The points up to `end` that together hold at least this many transactions, if there are so many. */
function lastPoints(series, transactions, end = series.length) {
  let start = end;
  for (let held = 0; start > 0 && (held < transactions || end - start < SMOOTHED_POINTS); ) {
    held += series[--start].transactions;
  }
  return series.slice(start, end);
}

function meanOf(points, pick) {
  const known = points.filter((point) => pick(point) != null);
  const transactions = sum(known.map((point) => point.transactions));
  return transactions ? sum(known.map((point) => pick(point) * point.transactions)) / transactions : null;
}

function smoothed(series, pick) {
  return series.map((_, index) => meanOf(lastPoints(series, SMOOTHED_TRANSACTIONS, index + 1), pick));
}

/** Judges a run by how much of the gap from a random choice to the oracle honest peers close. */
function verdictOf(series) {
  const points = lastPoints(series, VERDICT_TRANSACTIONS);
  const transactions = sum(points.map((point) => point.transactions));
  const [success, random, oracle] = ["success_rate", "random_rate", "oracle_rate"].map((rate) =>
    meanOf(points, (point) => point[rate]),
  );
  const [lead, gap] = [success - random, oracle - random];
  const chance = 2 * Math.sqrt(Math.max(random * (1 - random), 0.01) / transactions); // two standard errors
  const shutOut = (meanOf(points, (point) => point.victim_load) ?? 1) < SHUT_OUT_LOAD;
  let headline = "Honest peers do no better than chance";
  if (transactions < LEAST_VERDICT_TRANSACTIONS) headline = "Too early to tell";
  else if (lead < -chance) headline = "Honest peers are losing";
  else if (shutOut) headline = "Honest victims are shut out";
  else if (gap < 0.02) headline = oracle > 0.5 ? "There is no cheat to avoid" : "No choice would help";
  else if (lead > chance) headline = lead >= gap / 2 ? "Honest peers are winning" : "Honest peers are ahead";
  return { headline, transactions, success, random, oracle, losing: transactions >= LEAST_VERDICT_TRANSACTIONS && (lead < -chance || shutOut) };
}

function droppedOf(standing) {
  const dropped = standing.recommenders_dropped;
  const judged = dropped + standing.recommenders_kept;
  return { dropped, judged, share: judged ? dropped / judged : null };
}

function kindsOf(run, malicious, key) {
  const groups = groupsOf(run).filter(([, group]) => group.malicious === malicious);
  const kinds = [...new Set(groups.map(([, group]) => group[key]))];
  return kinds.length > 2 ? `${kinds.length} kinds` : kinds.join(", ");
}

const FULL_TRUST = 250; // as in totals.py; a higher byte is a peer that was never scored

/** The viewer's trust in run.peers[index], or null. */
function trustOf(viewer, index) {
  viewer.cells ??= atob(viewer.trusts);
  const cell = viewer.cells.charCodeAt(index);
  return cell <= FULL_TRUST ? cell / FULL_TRUST : null;
}

const viewersOf = (run) => run.peers.filter((peer) => peer.trusts != null);
