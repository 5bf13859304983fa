// Who trusts whom. Subjects are the rows, so that every group's name can be written level, and
// each pair of groups is its own block, so that a group of two stays visible among three hundred.

const TRUST_STOPS = [[250, 226, 176], [150, 200, 180], [52, 148, 186], [24, 84, 158], [10, 32, 84]]; // ever darker
const MATRIX_HEIGHT_PX = 470;
const LEAST_BLOCK_PX = 18;

function trustColour(trust) {
  const place = Math.min(trust, 0.9999) * (TRUST_STOPS.length - 1);
  const [from, to] = TRUST_STOPS.slice(Math.floor(place));
  return [...from.map((channel, index) => channel + (to[index] - channel) * (place % 1)), 255];
}

const PALETTE = Array.from({ length: FULL_TRUST + 1 }, (_, cell) => trustColour(cell / FULL_TRUST));

/** One pixel a cell; CSS enlarges it. `valueAt` gives a trust, or null to leave the cell blank. */
function paint(canvas, width, height, valueAt) {
  const image = new ImageData(width, height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const trust = valueAt(x, y);
      if (trust != null) image.data.set(PALETTE[Math.round(trust * FULL_TRUST)], 4 * (y * width + x));
    }
  }
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** [name, indices into run.peers] for each group, of the peers that pass the test. */
function runsOf(run, test) {
  const indices = [...run.peers.keys()].filter((index) => test(run.peers[index]));
  return [...Map.groupBy(indices, (index) => run.peers[index].group)];
}

function matrixView(onPair) {
  const [grid, readout, marker] = [el("div.grid"), el("p.readout.clip"), el("div.chosen")];
  const ramp = paint(el("canvas"), 101, 1, (x) => x / 100);
  const sampled = el("span");
  const scale = el("p.scale.quiet", "trust 0", ramp, "1", el("i"), "not scored yet", sampled);
  let run, chosen;
  let rows = [];

  function block(subjects, viewers) {
    const canvas = el("canvas");
    const cellAt = ({ clientX, clientY }) => {
      const box = canvas.getBoundingClientRect();
      const pick = (list, share) => list[Math.max(0, Math.min(list.length - 1, Math.floor(share * list.length)))];
      return [pick(viewers, (clientX - box.left) / box.width), pick(subjects, (clientY - box.top) / box.height)];
    };
    const node = el("div.block", {
      click: (event) => onPair?.(...cellAt(event).map((index) => run.peers[index])),
      pointerleave: () => fill(readout),
      pointermove: (event) => {
        const [viewer, subject] = cellAt(event);
        const [from, to] = [run.peers[viewer], run.peers[subject]];
        fill(readout, `${from.name} in ${to.name}: `, el("b", decimal(trustOf(from, subject))));
      },
    }, canvas);
    return { node, canvas, viewers };
  }

  const layOut = whenChanged(() => {
    const { groups, peers } = run.summary;
    const columns = runsOf(run, (peer) => peer.trusts != null);
    const rowPx = Math.min(24, MATRIX_HEIGHT_PX / run.peers.length);
    rows = runsOf(run, () => true).map(([name, subjects]) => {
      const blocks = columns.map(([, viewers]) => block(subjects, viewers));
      for (const { node } of blocks) node.style.height = `${Math.max(LEAST_BLOCK_PX, rowPx * subjects.length)}px`;
      return { name, subjects, blocks, mean: el("b") };
    });
    const explained = new Set(run.explanations.map((explanation) => explanation.viewer));
    const tick = (index) => (explained.has(run.peers[index].seat) ? 1 : null);
    const ticks = ([, viewers]) => el("div.block.ticks", paint(el("canvas"), viewers.length, 1, (x) => tick(viewers[x])));
    const partial = onPair && explained.size > 0 && explained.size < viewersOf(run).length;
    const widths = columns.map(([, viewers]) => `minmax(0, ${viewers.length}fr)`);
    grid.style.gridTemplateColumns = `auto ${widths.join(" ")} auto`;
    fill(
      grid,
      el("span.quiet", "trusted by →"),
      columns.map(([name]) => el("span.clip.tag.head.honest", { title: name }, name)),
      el("span.quiet", "mean"),
      rows.map((row) => [tag(row.name, groups[row.name]), row.blocks.map(({ node }) => node), row.mean]),
      partial && [el("span.quiet", "explained"), columns.map(ticks)],
    );
    fill(
      sampled,
      partial && " · explanations are saved for the marked columns",
      run.peers.length < peers && ` · a sample of ${count(run.peers.length)} of the ${count(peers)} peers`,
    );
  });

  function mark() {
    const [viewer, subject] = (chosen ?? []).map((seat) => run.peers.findIndex((peer) => peer.seat === seat));
    const row = rows.find(({ subjects }) => subjects.includes(subject));
    const { node, viewers } = row?.blocks.find(({ viewers }) => viewers.includes(viewer)) ?? {};
    if (!node) return marker.remove();
    const along = (list, index) => [(list.indexOf(index) + 0.5) / list.length, 1 / list.length].map((x) => `${100 * x}%`);
    const [[left, width], [top, height]] = [along(viewers, viewer), along(row.subjects, subject)];
    Object.assign(node.appendChild(marker).style, { left, width, top, height });
  }

  return {
    node: el("div", readout, grid, el("p.readout"), scale),
    choose(viewer, subject) {
      chosen = [viewer.seat, subject.seat];
      mark();
    },
    update(latest) {
      run = latest;
      layOut(run.peers.map((peer) => [peer.seat, peer.group, peer.trusts != null]));
      for (const { subjects, blocks, mean } of rows) {
        let [total, seen] = [0, 0];
        for (const { canvas, viewers } of blocks) {
          paint(canvas, viewers.length, subjects.length, (x, y) => {
            const trust = trustOf(run.peers[viewers[x]], subjects[y]);
            total += trust ?? 0;
            seen += trust != null;
            return trust;
          });
        }
        fill(mean, decimal(seen ? total / seen : null));
      }
      mark();
    },
  };
}
