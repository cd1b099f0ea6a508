// Draws the contents that evenflow/reports/document.py describes.

function show(contents) {
  const network = contents.network || "evenflow";
  document.title = `${network}: ${contents.title}`;
  $("network").textContent = network;
  $("title").textContent = contents.title;
  $("subtitle").textContent = contents.subtitle;
  if (contents.routing) showRouting(contents.routing);
  if (contents.detail) view.own.detail = contents.detail;
  if (contents.cases) view.cases = contents.cases;
  view.stale = contents.stale ?? null;
  view.altered = contents.altered ?? {};
  showAlert(contents.alert);
  showState(contents.state, contents.cause);
  $("stage").hidden = !view.scene.map;
  document.body.classList.toggle("staged", Boolean(view.scene.map));
  showTables([view.routing?.table, ...contents.tables]);
  arrange();
  showTimelines(contents);
  if (changed($("map"), [contents.stale, contents.altered]) || contents.routing) showSelection();
}

function showAlert(text = "") {
  if ($("alert").textContent !== text) $("alert").textContent = text;
  $("alert").hidden = !text;
}

let byRounds = false;

function showTimelines(contents) {
  const { timelines, clock } = contents;
  const ofRouting = view.routing?.charts ?? [];
  const charts = [...(byRounds && clock ? timelines.map((each) => inRounds(each, clock)) : timelines), ...ofRouting];
  showCharts(charts.sort((a, b) => Boolean(b.leads) - Boolean(a.leads)));
  for (const { key } of ofRouting) $(`chart-${key}`).classList.add("of-routing");
  view.timed = contents;
  showSwitch("across", clock ? ["By seconds", "By rounds"] : [], Number(byRounds), (at) => {
    byRounds = at === 1;
    showTimelines(view.timed);
  });
}

// Returns the timeline with each time replaced by the rounds that had passed by then.
function inRounds({ data, layout, ...rest }, { seconds, rounds }) {
  const at = (time) => {
    let [low, high] = [0, seconds.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      [low, high] = seconds[middle] <= time ? [middle + 1, high] : [low, middle];
    }
    return low ? rounds[low - 1] : 0;
  };
  const moved = (shape) => ({ ...shape, path: shape.path.replace(/([ML])([\d.]+)/g, (_, pen, time) => pen + at(Number(time))) });
  const named = layout.xaxis.title ? { title: { ...layout.xaxis.title, text: "rounds" } } : { ticksuffix: " rounds", showticksuffix: "last" };
  return {
    ...rest,
    data: data.map((trace) => ({ ...trace, x: trace.x.map(at) })),
    layout: {
      ...layout,
      uirevision: "rounds",
      xaxis: { ...layout.xaxis, ...named },
      shapes: layout.shapes.map(moved),
      annotations: layout.annotations.map((label) => ({ ...label, x: at(label.x) })),
    },
  };
}

// No state looks good while there is an alert.
function showState(state, cause = "") {
  if ($("state").textContent !== state) $("state").textContent = state;
  $("state").className = $("alert").hidden ? `pill ${state}` : "pill alarmed";
  if ($("cause").textContent !== cause) $("cause").textContent = cause;
}

// A table keeps its place in the list, where null stands for one that there is not.
function showTables(listings) {
  listings.forEach((listing, at) => {
    if (!listing && !$(`table-${at}`)) return;
    if (!$(`table-${at}`)) {
      const holder = element("div", { id: `table-${at}`, className: "scroll", tabIndex: 0, role: "group" });
      $("tables").append(element("section", { className: "card", style: `order: ${at}` }, element("h2"), holder));
      keepFitting(holder);
    }
    const holder = $(`table-${at}`);
    holder.parentElement.hidden = !listing;
    if (!listing) return;
    holder.previousSibling.textContent = holder.ariaLabel = listing.title;
    refresh(holder, listing, () => [table(listing.header, listing.rows, listing.texts, listing.marks)]);
  });
}

function showRouting(routing) {
  view.routing = routing;
  Object.assign(view.own, { map: routing.map, even: routing.even });
  const tile = ([name, value, remark]) =>
    element("div", { className: "card" }, element("h2", {}, name), element("b", {}, value), element("small", {}, remark));
  fill($("tiles"), ...routing.tiles.map(tile));
  refresh($("node-names"), routing.nodes, () => (routing.nodes ?? []).map((value) => element("option", { value })));
  $("warnings-card").hidden = !routing.warnings.length;
  refresh($("warnings"), routing.warnings, () => routing.warnings.map((text) => element("li", {}, text)));
  $("settings-card").hidden = false;
  const setting = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
  refresh($("settings"), routing.settings, () => routing.settings.map(setting));
}

// The first chart stands beside the map, if there is one.
function showCharts(charts) {
  const staged = !$("stage").hidden;
  $("charts").className = !staged ? "wide" : charts.length > 5 ? "many" : "";
  for (const { key, title } of charts.filter(({ key }) => !$(`chart-${key}`))) {
    const plot = element("div", { id: `chart-${key}`, className: "plot", role: "img", ariaLabel: `Chart: ${title}` });
    $("charts").append(element("div", { className: "card" }, element("h2", {}, title), plot));
    new ResizeObserver(() => plot.data && Plotly.Plots.resize(plot)).observe(plot);
  }
  for (const plot of document.querySelectorAll("div.plot")) plot.parentElement.hidden = !charts.some(({ key }) => plot.id === `chart-${key}`);
  charts.forEach(({ key }, at) => {
    const card = $(`chart-${key}`).parentElement;
    const holder = $(staged && at === 0 ? "lead" : "charts");
    if (card.parentElement !== holder) holder.append(card);
    card.style.order = at;
  });
  for (const { key, data, layout } of charts) Plotly.react($(`chart-${key}`), data, { ...layout, ...dragging() }, { displayModeBar: false });
}

const embedded = JSON.parse($("contents").textContent);
const firstTable = () => $("stage").querySelector("[id^=table-]") ?? $("tables").querySelector(".scroll");

// A report has no actors to show, so its first table takes their place. The panel stays next to the map.
function arrange() {
  const first = embedded && view.scene.map && firstTable();
  document.body.classList.toggle("tabled", Boolean(first));
  const beside = $(first || narrow.matches ? "left" : "side");
  if (first && !$("side").contains(first)) $("side").prepend(first.parentElement);
  if ($("closer").parentElement !== beside) beside.append($("closer"));
}

if (embedded) {
  $("closer").hidden = !embedded.detail;
  $("pick-pair").hidden = Boolean(embedded.detail?.sides);
  show(embedded);
}
[$("selection"), $("actors")].forEach(keepFitting);
narrow.onchange = () => (arrange(), view.timed && showTimelines(view.timed), showSelection());
// Each table shows its marked row, if it has one.
for (const holder of document.querySelectorAll("[id^=table-]")) {
  fit(holder);
  const row = holder.querySelector(".marked");
  const below = row ? row.getBoundingClientRect().bottom - holder.getBoundingClientRect().bottom : 0;
  if (below > 0) holder.scrollTop = below + holder.clientHeight / 2;
}
