// The panel beside the map: the busiest links, what a search finds, or the chosen link, node or pair of nodes.

const NO_PATHS = "The paths of this case are not kept.";
const [MOST_BUSIEST, MOST_LISTED] = [12, 50];
// The rows of the panel's list, while it is the same list.
let listed = null;

function select(chosen, takesFocus = true) {
  [view.chosen, listed] = [chosen, null];
  if (chosen.pair) [$("source").value, $("target").value] = chosen.pair.map(nodeName);
  if (!chosen.query) $("query").value = "";
  $("pair-error").textContent = "";
  $("selection").classList.remove("stacked");
  showSelection();
  $("selection").scrollTop = 0;
  if (takesFocus) $("selection").focus({ preventScroll: true });
  if (takesFocus) $("closer").scrollIntoView({ block: "nearest" });
  view.onSelect();
}

// Returns the rows to list. While the pointer or the focus is on the list, they keep their places.
function steady(rows) {
  if (!listed?.length || !$("selection").querySelector("table:hover, table:focus-within")) listed = rows;
  return listed;
}

const goTo = (label, chosen) => button(label, () => select(chosen), "plain");
const back = () => goTo(view.detail.sides ? "Back to the largest changes" : "Back to the busiest links", {});
const heading = (text) => element("h3", {}, text);
const traffic = (amount) => `${figure(amount)} ${view.detail.unit ?? ""}`.trim();
const capacityOf = (link) => view.altered[link]?.[0] ?? view.detail.capacity[link];
const fullness = (link) => (capacityOf(link) ? percent(view.detail.utilization[link]) : "down");
const signed = (amount) => (amount > 0 ? "+" : "") + figure(amount);

function linkTable(links) {
  const { ids, tail, head, utilization, ecmp, sides, change } = view.detail;
  // An id is shown unless it only repeats the ends.
  const plain = (link) => [`${nodeName(tail[link])}-${nodeName(head[link])}`, `${nodeName(head[link])}-${nodeName(tail[link])}`];
  const name = (link) => linkName(link) + (plain(link).some((each) => each.toLowerCase() === ids[link].toLowerCase()) ? "" : ` (${ids[link]})`);
  const cells = (link) =>
    sides
      ? [signed(change[link])]
      : [
          element("span", { className: !capacityOf(link) || utilization[link] > 1.000001 ? "down" : "" }, fullness(link)),
          ...(ecmp ? [capacityOf(link) ? percent(ecmp[link]) : ""] : []),
        ];
  const header = sides ? ["Change of flow"] : ["Utilization", ...(ecmp ? ["ECMP"] : [])];
  return table(["Link", ...header], steady(links).map((link) => [goTo(name(link), { link }), ...cells(link)]));
}

function busiestFirst(links) {
  const { utilization, change } = view.detail;
  const rank = change?.map(Math.abs) ?? utilization;
  return links.sort((a, b) => rank[b] - rank[a]);
}

function busiestPanel() {
  const { ids, sides, capacity } = view.detail;
  const isDown = (link) => !sides && !(view.altered[link]?.[0] ?? capacity[link]);
  const [links, title] = [[...ids.keys()], sides ? "Largest changes" : view.stale ? "Busiest links, as last seen" : "Busiest links"];
  const down = links.filter(isDown).sort((a, b) => Boolean(view.altered[b]) - Boolean(view.altered[a]));
  const busiest = busiestFirst(links.filter((link) => !isDown(link))).slice(0, MOST_BUSIEST);
  return [heading(title), linkTable([...down.slice(0, 4), ...busiest, ...down.slice(4, MOST_LISTED)])];
}

function foundPanel(query) {
  const words = query.toLowerCase().split(/[\s>→]+/).filter(Boolean);
  const fits = (text) => words.every((word) => text.toLowerCase().includes(word));
  const exactFirst = (found, name) => found.sort((a, b) => (name(b) === query) - (name(a) === query));
  const nodes = exactFirst([...view.routing.nodes.keys()].filter((node) => fits(nodeName(node))), nodeName);
  const links = busiestFirst(linksWhere((from, to, id) => fits(`${pairName(from, to)} ${id}`)));
  exactFirst(links, (link) => view.own.detail.ids[link]);
  const count = (found, noun) => `${figure(found.length)} ${noun}${found.length === 1 ? "" : "s"}`;
  return [
    heading(`Found ${count(nodes, "node")} and ${count(links, "link")}`),
    element("div", { className: "actions" }, ...nodes.slice(0, MOST_BUSIEST).map((node) => button(nodeName(node), () => select({ node })))),
    ...(links.length ? [linkTable(links.slice(0, MOST_LISTED))] : []),
    back(),
  ];
}

function nodePanel(node) {
  const links = busiestFirst(linksWhere((from, to) => from === node || to === node));
  return [heading(nodeName(node)), links.length ? linkTable(links) : hint("It has no links."), back()];
}

// Says what makes up a link's utilization.
function loadText(link) {
  const { ids, flow, preload, twin, time, ecmp, only, ownFlow, pce } = view.detail;
  if (view.stale) return `${ids[link]} ${capacityOf(link) ? `has a capacity of ${traffic(capacityOf(link))}` : "is down"}. There is no valid routing yet.`;
  if (!capacityOf(link)) return `${ids[link]} carries ${figure(flow[link])} and is down.`;
  const other = twin?.[link] ?? -1;
  const beside = [
    ...(preload?.[link] ? [`a preload of ${traffic(preload[link])}`] : []),
    ...(other < 0 ? [] : [`${traffic(flow[other] + (preload?.[other] ?? 0))} the other way, which shares its capacity`]),
  ];
  const whole = `${traffic(capacityOf(link))}${pce ? " PCE" : ""}`;
  return [
    beside.length
      ? `${ids[link]} carries ${traffic(flow[link])}. With ${beside.join(" and ")}, that is ${fullness(link)} of ${whole}.`
      : `${ids[link]} carries ${figure(flow[link])} of ${whole}: ${fullness(link)}.`,
    only === undefined ? "" : `Of the class ${only} it has ${figure(ownFlow[link])} vehicles.`,
    time ? `It takes ${figure(time[link])}.` : "",
    ecmp ? `Under ECMP it is ${percent(ecmp[link])} full.` : "",
  ].filter(Boolean).join(" ");
}

function usersOf(link, twoWay) {
  const { users, crowd, pathless, only, pce } = view.detail;
  if (view.stale) return hint("");
  if (pathless) return hint(NO_PATHS);
  const [sources, targets, flows, classes] = users[link];
  const found = new Map(flows.map((amount, at) => [JSON.stringify([sources[at], targets[at], classes?.[at]]), amount]));
  const rows = steady([...found.keys()]).map((key) => {
    const [source, target, name] = JSON.parse(key);
    const label = pairName(source, target) + (name && only === undefined ? ` (${name})` : "");
    return [goTo(label, { pair: [source, target] }), found.has(key) ? traffic(found.get(key)) : "less"];
  });
  if (rows.length) return table([`Largest ${flows.length} of ${figure(crowd[link])} users`, pce ? "Vehicles" : "Flow"], rows);
  return hint(`No routed traffic${only === undefined ? "" : ` of the class ${only}`} uses it${twoWay ? " in this direction" : ""}.`);
}

function linkPanel(link) {
  const [{ sides, ids, change }, other] = [view.detail, opposite(link)];
  const state = (at) => (sides ? `changes by ${signed(change[at])}` : `is ${fullness(at)}${capacityOf(at) ? " full" : ""}`);
  const spell = (value, name) => (value === null ? "" : name.includes("tilization") ? percent(value) : figure(value));
  return [
    heading(linkName(link)),
    element("div", { className: "actions" }, ...view.linkControls(link)),
    element("div", {}, ...(other === undefined ? [] : [goTo(`The other way, ${linkName(other)}, ${state(other)}`, { link: other })])),
    hint(sides ? ids[link] : loadText(link)),
    sides
      ? table(["Figure", "A", "B"], Object.entries(sides).map(([name, both]) => [name, ...both.map((side) => spell(side[link], name))]))
      : usersOf(link, other !== undefined),
    back(),
  ];
}

function pairPanel([source, target]) {
  const { pathless, partial, only, head } = view.detail;
  const title = heading(pairName(source, target) + (only === undefined ? "" : ` (${only})`));
  if (pathless || view.stale) return [title, hint(pathless ? NO_PATHS : "There is no valid routing yet."), back()];
  if (!routes()?.length) {
    const unlisted = partial && !routes();
    return [title, hint(unlisted ? "Only the largest commodities are listed here; paths.csv has all." : "Nothing is routed between these."), back()];
  }
  const total = routes().reduce((sum, [flow]) => sum + flow, 0);
  const rows = routes()
    .sort((a, b) => b[0] - a[0])
    .slice(0, MOST_LISTED)
    .map(([flow, links, name]) => [
      [source, ...links.map((link) => head[link])].map(nodeName).join(" → ") + (name && only === undefined ? ` (${name})` : ""),
      traffic(flow),
      percent(flow / total),
    ]);
  return [title, table(["Path", "Flow", "Split"], rows), back()];
}

function panel() {
  const { query, link, node, pair } = view.chosen;
  if (link !== undefined) return linkPanel(link);
  return node !== undefined ? nodePanel(node) : pair ? pairPanel(pair) : query ? foundPanel(query) : busiestPanel();
}

function showSelection() {
  if (!view.scene.map) return;
  if (view.detail) fill($("selection"), ...panel());
  const names = view.cases.map(({ name }) => name);
  $("case-note").textContent = view.scene.note ?? "";
  showSwitch("cases", names.length > 1 ? names : [], view.chosenCase, (at) => {
    view.chosenCase = at;
    showSelection();
  });
  showSwitch("layouts", view.scene.even ? ["Geographic", "Even"] : [], Number(view.even), (at) => {
    [view.even, view.ranges] = [at === 1, null];
    showSelection();
  });
  showMap();
}

$("query").oninput = () => view.detail && select($("query").value.trim() ? { query: $("query").value } : {}, false);
$("find").onsubmit = (event) => {
  event.preventDefault();
  $("selection").querySelector("button")?.focus();
};
$("pick-pair").oninput = () => ($("pair-error").textContent = "");
$("pick-pair").onsubmit = (event) => {
  event.preventDefault();
  if (!view.detail) return;
  const [names, { nodes }] = [[$("source").value, $("target").value], view.routing];
  const alike = (name) => nodes.findIndex((node) => node.toLowerCase() === name.trim().toLowerCase());
  const pair = names.map((name) => (nodes.includes(name) ? nodes.indexOf(name) : alike(name)));
  if (pair.includes(-1)) $("pair-error").textContent = `No node is called "${names[pair.indexOf(-1)]}".`;
  else select({ pair });
};
