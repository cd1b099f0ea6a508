// Draws the contents that evenflow/report/document.py describes.

function show(contents) {
  document.title = `evenflow: ${contents.title}`;
  $("title").textContent = contents.title;
  $("subtitle").textContent = contents.subtitle;
  showState(contents.state);
  if (contents.routing) showRouting(contents.routing);
  if (contents.detail) view.detail = contents.detail;
  const ofRouting = view.routing?.charts ?? [];
  showCharts([...contents.timelines, ...ofRouting]);
  for (const { key } of ofRouting) $(`chart-${key}`).classList.add("of-routing");
  $("faults-card").hidden = !contents.faults.length;
  refresh($("faults"), contents.faults, () => [table(["At", "Fault", "Recovered in"], contents.faults, [1])]);
  if (contents.table) {
    $("table-card").hidden = false;
    $("table-title").textContent = contents.table.title;
    $("table").replaceChildren(table(contents.table.header, contents.table.rows, [1]));
  }
  if (contents.routing || contents.detail) showSelection();
}

function showState(state) {
  Object.assign($("state"), { textContent: state, className: `pill ${state}` });
}

function showRouting(routing) {
  view.routing = routing;
  const tile = ([name, value, remark]) =>
    element("div", { className: "card" }, element("h2", {}, name), element("b", {}, value), element("small", {}, remark));
  $("tiles").replaceChildren(...routing.tiles.map(tile));
  $("stage").hidden = !routing.map;
  refresh($("node-names"), routing.nodes, () => (routing.nodes ?? []).map((value) => element("option", { value })));
  $("warnings-card").hidden = !routing.warnings.length;
  refresh($("warnings"), routing.warnings, () => routing.warnings.map((text) => element("li", {}, text)));
  $("settings-card").hidden = false;
  refresh($("settings"), routing.settings, () => routing.settings.map((pair) => element("code", {}, pair.join(" "))));
}

function showCharts(charts) {
  $("charts").className = charts.length > 4 ? "many" : charts.length < 3 ? "few" : "";
  for (const { key, title } of charts.filter(({ key }) => !$(`chart-${key}`))) {
    const plot = element("div", { id: `chart-${key}`, className: "plot" });
    $("charts").append(element("div", { className: "card" }, element("h2", {}, title), plot));
    new ResizeObserver(() => plot.data && Plotly.Plots.resize(plot)).observe(plot);
  }
  charts.forEach(({ key, data, layout }, at) => {
    $(`chart-${key}`).parentElement.style.order = at;
    Plotly.react($(`chart-${key}`), data, layout, { displayModeBar: false });
  });
}

const embedded = JSON.parse($("contents").textContent);
if (embedded) show(embedded);
