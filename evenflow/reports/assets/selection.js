// The chosen link or pair of nodes: its panel, and its highlight on the map.

// `own` has the maps and the detail of the run's routing. Other `cases` may bring their own in its place.
const view = {
  routing: null,
  own: {},
  cases: [],
  chosenCase: 0,
  even: false,
  link: null,
  pair: null,
  linkControls: () => [],
  onSelect: () => {},
  get scene() {
    return { ...this.own, ...this.cases[this.chosenCase] };
  },
  get detail() {
    return this.scene.detail;
  },
};
const NO_PATHS = "The paths of this case are not kept.";

function select(link, pair) {
  Object.assign(view, { link, pair });
  if (pair) [$("source").value, $("target").value] = pair.map((node) => view.routing.nodes[node]);
  showSelection();
  view.onSelect();
}

const pairName = (source, target) => `${view.routing.nodes[source]} → ${view.routing.nodes[target]}`;
const linkName = (link) => pairName(view.detail.tail[link], view.detail.head[link]);
const utilization = (link) => view.detail.utilization[link];
const linkButton = (link) => button(linkName(link), () => select(link, null), "plain");
const routes = () => view.detail.routes[view.pair.join(" ")];
const traffic = (amount) => `${figure(amount)} ${view.detail.unit ?? ""}`.trim();
const back = () => button("Back to the busiest links", () => select(null, null), "plain");

function busiestPanel() {
  const { ids, capacity, ecmp } = view.detail;
  const closed = [...ids.keys()].filter((link) => !capacity[link]).slice(0, 4);
  const busiest = [...ids.keys()].sort((a, b) => utilization(b) - utilization(a)).slice(0, 8);
  const rows = [...closed, ...busiest.filter((link) => capacity[link])].map((link) => [
    linkButton(link),
    element("span", { className: !capacity[link] || utilization(link) > 1.000001 ? "down" : "" }, capacity[link] ? percent(utilization(link)) : "down"),
    ...(ecmp ? [capacity[link] ? percent(ecmp[link]) : ""] : []),
  ]);
  return [element("h3", {}, "Busiest links"), table(["Link", "Utilization", ...(ecmp ? ["ECMP"] : [])], rows)];
}

function linkPanel(link) {
  const { ids, capacity, flow, time, ecmp, users, crowd } = view.detail;
  const [sources, targets, flows] = users[link];
  const load = capacity[link] ? `of ${traffic(capacity[link])}: ${percent(utilization(link))}` : "and is down";
  const baseline = ecmp && capacity[link] ? ` Under ECMP it is ${percent(ecmp[link])} full.` : "";
  const rows = flows.map((amount, at) => [
    button(pairName(sources[at], targets[at]), () => select(null, [sources[at], targets[at]]), "plain"),
    traffic(amount),
  ]);
  return [
    element("h3", {}, linkName(link)),
    hint(`${ids[link]} carries ${figure(flow[link])} ${load}.${time ? ` It takes ${figure(time[link])}.` : ""}${baseline}`),
    ...view.linkControls(link),
    rows.length ? table([`Largest ${rows.length} of ${figure(crowd[link])} users`, "Flow"], rows) : hint(view.detail.pathless ? NO_PATHS : "Nobody uses it."),
    back(),
  ];
}

function pairPanel([source, target]) {
  const title = element("h3", {}, pairName(source, target));
  if (view.detail.pathless) return [title, hint(NO_PATHS), back()];
  if (!routes()?.length) {
    const unlisted = view.detail.partial && !routes();
    return [title, hint(unlisted ? "Only the largest commodities are listed here; paths.csv has all." : "Nothing is routed between these."), back()];
  }
  const total = routes().reduce((sum, [flow]) => sum + flow, 0);
  const rows = [...routes()]
    .sort((a, b) => b[0] - a[0])
    .slice(0, 50)
    .map(([flow, links]) => [
      [source, ...links.map((link) => view.detail.head[link])].map((node) => view.routing.nodes[node]).join(" → "),
      traffic(flow),
      percent(flow / total),
    ]);
  return [title, table(["Path", "Flow", "Split"], rows), back()];
}

function highlight() {
  const { tail, head } = view.detail;
  const { place, middle } = (view.even && view.scene.even) || view.detail;
  const links = view.link !== null ? [view.link] : view.pair ? (routes() ?? []).flatMap(([, path]) => path) : [];
  const along = (axis) =>
    [...new Set(links)].flatMap((link) => [place[2 * tail[link] + axis], middle[2 * link + axis], place[2 * head[link] + axis], null]);
  return { type: "scatter", name: "chosen", showlegend: false, mode: "lines", hoverinfo: "skip", x: along(0), y: along(1), line: { color: "#56b4e9", width: 13 } };
}

// Hides each name that would cover an earlier one. Zooming in brings it back.
function thinLabels() {
  const shown = [];
  for (const label of $("map").querySelectorAll(".textpoint")) {
    const box = label.getBoundingClientRect();
    const covers = shown.some((b) => box.left < b.right + 3 && b.left < box.right + 3 && box.top < b.bottom && b.top < box.bottom);
    label.style.visibility = covers ? "hidden" : "";
    if (!covers) shown.push(box);
  }
}

function showSwitch(id, names, chosen, choose) {
  const choice = (name, at) => Object.assign(button(name, () => (choose(at), showSelection())), { ariaPressed: at === chosen });
  refresh($(id), [names, chosen], () => names.map(choice));
}

function showSelection() {
  if (!view.scene.map) return;
  if (view.detail) {
    const panel = view.link !== null ? linkPanel(view.link) : view.pair ? pairPanel(view.pair) : busiestPanel();
    refresh($("selection"), [view.link, panel.map((part) => part.textContent)], () => panel);
  }
  const map = $("map");
  const first = !map.data;
  const { data, layout } = ((view.even && view.scene.even) || view.scene).map;
  const names = view.cases.map(({ name }) => name);
  $("case-note").textContent = $("case-note").title = view.scene.note ?? view.scene.name ?? "";
  showSwitch("cases", names.length > 1 ? names : [], view.chosenCase, (at) => (view.chosenCase = at));
  showSwitch("layouts", view.scene.even ? ["Geographic", "Even"] : [], Number(view.even), (at) => (view.even = at === 1));
  Plotly.react(map, view.detail ? [highlight(), ...data] : data, { ...layout, uirevision: `even ${view.even}` }, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "zoom2d", "pan2d", "autoScale2d", "toImage"]],
  });
  if (first) {
    map.on("plotly_afterplot", thinLabels);
    map.on("plotly_click", ({ points }) => points[0].data.name === "links" && select(points[0].customdata, null));
    thinLabels();
    new ResizeObserver(() => Plotly.Plots.resize(map)).observe(map);
  }
}

$("pick-pair").onsubmit = (event) => {
  event.preventDefault();
  const inputs = [$("source"), $("target")];
  if (!view.routing) return;
  const pair = inputs.map((input) => view.routing.nodes.indexOf(input.value));
  if (!pair.includes(-1)) return select(null, pair);
  const wrong = inputs[pair.indexOf(-1)];
  wrong.setCustomValidity("No node has this name.");
  wrong.reportValidity();
  wrong.oninput = () => wrong.setCustomValidity("");
};
