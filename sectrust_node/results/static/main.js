const saved = JSON.parse(byId("sectrust-runs").textContent);

if (!saved) {
  watchLive();
} else if (saved.runs.length > 1) {
  comparisonPage(saved.runs);
} else {
  const [run] = saved.runs;
  const file = (text, type) => URL.createObjectURL(new Blob([text], { type }));
  runPage(askTheReport(run))(run);
  offerDownloads([
    ["CSV", "series.csv", file(saved.csv, "text/csv")],
    ["JSON", "series.json", file(JSON.stringify(run.summary), "application/json")],
  ]);
}
