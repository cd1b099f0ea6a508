// Draws the contents that evenflow/reports/document.py describes.

function show(contents) {
  document.title = `evenflow: ${contents.title}`;
  $("title").textContent = contents.title;
  $("subtitle").textContent = contents.subtitle;
  showState(contents.state, contents.cause);
  if (contents.routing) showRouting(contents.routing);
  if (contents.detail) view.own.detail = contents.detail;
  if (contents.stale) Object.assign(view.own, contents.stale);
  if (contents.cases) view.cases = contents.cases;
  $("stage").hidden = !view.own.map;
  showTimelines(contents);
  $("faults-card").hidden = !contents.faults.length;
  refresh($("faults"), contents.faults, () => [table(["At", "Fault", "Recovered in"], contents.faults, [1])]);
  showListing("side-table", contents.side_table ?? contents.recoveries);
  showListing("last-table", contents.last_table);
  if (contents.routing || (contents.stale && changed($("map"), contents.stale))) showSelection();
  if (contents.routing) changed($("map"), null);
}

let byRounds = false;

function showTimelines(contents) {
  const { timelines, clock } = contents;
  const ofRouting = view.routing?.charts ?? [];
  const charts = [...(byRounds && clock ? timelines.map((each) => inRounds(each, clock)) : timelines), ...ofRouting];
  showCharts(charts.sort((a, b) => Boolean(b.leads) - Boolean(a.leads)));
  for (const { key } of ofRouting) $(`chart-${key}`).classList.add("of-routing");
  view.timed = contents;
  const choice = (name, at) =>
    Object.assign(button(name, () => ((byRounds = at === 1), showTimelines(view.timed))), { ariaPressed: at === Number(byRounds) });
  refresh($("across"), [Boolean(clock), byRounds], () => (clock ? ["By seconds", "By rounds"].map(choice) : []));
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

function showState(state, cause = "") {
  Object.assign($("state"), { textContent: state, className: `pill ${state}` });
  $("cause").textContent = cause;
}

function showListing(id, listing) {
  $(`${id}-card`).hidden = !listing;
  if (!listing) return;
  $(`${id}-card`).querySelector("h2").textContent = listing.title;
  refresh($(id), listing, () => [table(listing.header, listing.rows, listing.texts)]);
}

function showRouting(routing) {
  view.routing = routing;
  Object.assign(view.own, { map: routing.map, even: routing.even });
  const tile = ([name, value, remark]) =>
    element("div", { className: "card" }, element("h2", {}, name), element("b", {}, value), element("small", {}, remark));
  $("tiles").replaceChildren(...routing.tiles.map(tile));
  refresh($("node-names"), routing.nodes, () => (routing.nodes ?? []).map((value) => element("option", { value })));
  showListing("table", routing.table);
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
    const plot = element("div", { id: `chart-${key}`, className: "plot" });
    $("charts").append(element("div", { className: "card" }, element("h2", {}, title), plot));
    new ResizeObserver(() => plot.data && Plotly.Plots.resize(plot)).observe(plot);
  }
  charts.forEach(({ key, data, layout }, at) => {
    const card = $(`chart-${key}`).parentElement;
    const holder = $(staged && at === 0 ? "lead" : "charts");
    if (card.parentElement !== holder) holder.append(card);
    card.style.order = at;
    Plotly.react($(`chart-${key}`), data, layout, { displayModeBar: false });
  });
}

const embedded = JSON.parse($("contents").textContent);
if (embedded) {
  // A report has no actors to show, so its main table takes their place on the first screen.
  const first = embedded.routing.table ? $("table-card") : $("side-table-card");
  if (embedded.routing.map) $("side").prepend(first);
  $("closer").hidden = !embedded.detail;
  show(embedded);
}
