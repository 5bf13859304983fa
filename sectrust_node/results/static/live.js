// The live page's calls to its observer.

const POLL_MS = 1000;
const PATIENCE_MS = 15000;
const TOKEN_KEY = "sectrust-operator-token";

const call = (path, options) => fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });

async function askTheObserver(viewer, subject) {
  try {
    const response = await call(`explain?viewer=${viewer.seat}&subject=${subject.seat}`);
    return response.ok ? await response.json() : { absent: await response.text() };
  } catch {
    return { absent: "The observer does not answer." };
  }
}

/** Takes the operator's token from the link's fragment, which no request carries, and hides it. */
function takeTokenFromLink() {
  const token = location.hash.match(/^#token=(.+)/)?.[1];
  if (!token) return;
  sessionStorage.setItem(TOKEN_KEY, token);
  history.replaceState(null, "", location.pathname);
}

function switchesView() {
  const [buttons, problem] = [el("div.switches"), el("p.mistake", { role: "alert" })];
  const input = el("input", { "aria-label": "Operator’s token", placeholder: "token", autocomplete: "off", change: () => {
    sessionStorage.setItem(TOKEN_KEY, encodeURI(input.value.trim().replace(/.*#token=/, "")));
    input.value = "";
    fill(problem);
    draw();
  } });
  const locked = el("label.switches.quiet", "To use these, open the link in the observer’s log, or paste its token:", input);
  const heading = el("div.switches", el("h2", "Attacks"), el("span.quiet", "Switched off, a group behaves honestly. It still counts as malicious here."));
  const node = el("section", { id: "switches" }, heading, buttons, locked, problem);
  let run;

  async function press(group, active) {
    const headers = { Authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`, "Content-Type": "application/json" };
    try {
      const response = await call("switch", { method: "POST", headers, body: JSON.stringify({ group, active }) });
      if (response.status === 401) sessionStorage.removeItem(TOKEN_KEY);
      if (response.ok) run.switched_off = [...run.switched_off.filter((name) => name !== group), ...(active ? [] : [group])];
      fill(problem, !response.ok && `Not switched: ${await response.text()}.`);
    } catch {
      fill(problem, "Not switched: the request did not reach the observer.");
    }
    draw();
  }

  const build = whenChanged((names) => {
    const button = (name) => el("button", { role: "switch", value: name, click: () => press(name, run.switched_off.includes(name)) }, el("span.clip", name));
    fill(buttons, names.map(button));
  });

  function draw() {
    if (!run) return;
    const names = groupsOf(run).filter(([, group]) => group.malicious).map(([name]) => name);
    build(names, names);
    node.hidden = !names.length || run.state !== "running";
    locked.hidden = Boolean(sessionStorage.getItem(TOKEN_KEY));
    for (const button of buttons.children) {
      button.setAttribute("aria-checked", !run.switched_off.includes(button.value));
      button.disabled = !locked.hidden;
    }
  }

  return {
    node,
    update(latest) {
      run = latest;
      draw();
    },
  };
}

async function watchLive() {
  takeTokenFromLink();
  addEventListener("hashchange", takeTokenFromLink);
  const draw = runPage(askTheObserver, switchesView());
  document.querySelector("main").hidden = true;
  showState("starting");
  offerDownloads([
    ["Save report", "report.html", "api/report.html"],
    ["CSV", "series.csv", "api/series.csv"],
    ["JSON", "series.json", "api/summary"],
  ]);
  let run, heardAt;
  for (;;) {
    if (!(document.hidden && run)) {
      const latest = await call("run").then((response) => (response.ok ? response.json() : null)).catch(() => null);
      byId("downloads").hidden = !latest;
      if (latest) {
        [run, heardAt] = [{ ...latest, live: true }, new Date()];
        draw(run);
      } else if (run?.state === "finished" || run?.state === "stopped") {
        showState(run.state, null, "The run is over, and its observer has gone. Next time, --hold keeps it, and --report saves this page.");
      } else {
        const since = heardAt ? ` since ${heardAt.toLocaleTimeString()}; below is what it last said` : "";
        showState("lost", null, `The observer has not answered${since}. The run may have ended. This page keeps trying.`);
      }
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
