// The map: its highlight, and what the pointer and the keys do to it.

const NODE_REACH = 7;
const LINK_REACH = 14;

const places = () => (view.even && view.own.even) || view.detail;

function highlight() {
  const [{ tail, head }, { place, middle }, { link, node, pair }] = [view.detail, places(), view.chosen];
  let links = link === undefined ? [] : [link];
  if (node !== undefined) links = linksWhere((from, to) => from === node || to === node);
  if (pair) links = (routes() ?? []).flatMap(([, path]) => path);
  const along = (axis) =>
    [...new Set(links)].flatMap((at) => [place[2 * tail[at] + axis], middle[2 * at + axis], place[2 * head[at] + axis], null]);
  return { type: "scatter", name: "chosen", showlegend: false, mode: "lines", hoverinfo: "skip", x: along(0), y: along(1), line: { color: "#56b4e9", width: 13 } };
}

// Hides each name that would cover an earlier one, and moves in one that would stick out. Zooming in brings it back.
function thinLabels() {
  const [shown, frame] = [[], $("map").getBoundingClientRect()];
  for (const label of $("map").querySelectorAll(".textpoint")) {
    label.style.translate = "";
    let box = label.getBoundingClientRect();
    const inwards = Math.max(frame.left - box.left, 0) - Math.max(box.right - frame.right, 0);
    if (inwards && Math.abs(inwards) <= box.width / 2) label.style.translate = `${inwards}px`;
    box = label.getBoundingClientRect();
    const covers = shown.some((b) => box.left < b.right + 3 && b.left < box.right + 3 && box.top < b.bottom && b.top < box.bottom);
    label.style.visibility = covers ? "hidden" : "";
    if (!covers) shown.push(box);
  }
}

// Returns the node or the link at a point of the screen. The half of a cable at a link's tail is that link's.
function pointedAt({ clientX, clientY }) {
  const [{ tail, head }, { place, middle }] = [view.detail, places()];
  const [box, { xaxis, yaxis }] = [$("map").querySelector(".nsewdrag").getBoundingClientRect(), $("map").layout];
  const share = (value, { range }) => (value - range[0]) / (range[1] - range[0]);
  const offset = (points, at) => [
    box.left + box.width * share(points[2 * at], xaxis) - clientX,
    box.bottom - box.height * share(points[2 * at + 1], yaxis) - clientY,
  ];
  const apart = ([x, y], [toX, toY]) => {
    const along = Math.min(Math.max(-(x * (toX - x) + y * (toY - y)) / ((toX - x) ** 2 + (toY - y) ** 2 || 1), 0), 1);
    return Math.hypot(x + along * (toX - x), y + along * (toY - y));
  };
  const nearest = (distances) => distances.reduce((best, each, at) => (each < best[0] ? [each, at] : best), [Infinity]);
  const [toNode, node] = nearest(view.routing.nodes.map((_, at) => Math.hypot(...offset(place, at))));
  const halves = (link) => [tail, head].map((ends, far) => apart(offset(place, ends[link]), offset(middle, link)) + far);
  const [toLink, link] = nearest(tail.map((_, at) => Math.min(...halves(at))));
  const length = link === undefined ? Infinity : Math.hypot(...offset(place, tail[link]).map((each, at) => each - offset(place, head[link])[at]));
  return toNode <= Math.min(NODE_REACH, length / 6) ? { node } : toLink <= LINK_REACH ? { link } : null;
}

function steer(event) {
  const [right, up, zoom] =
    { ArrowLeft: [-1, 0, 1], ArrowRight: [1, 0, 1], ArrowUp: [0, 1, 1], ArrowDown: [0, -1, 1], "+": [0, 0, 0.7], "=": [0, 0, 0.7], "-": [0, 0, 1 / 0.7], 0: [] }[event.key] ?? [null];
  if (right === null || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  const moved = ({ range: [low, high] }, step) => [-1, 1].map((side) => (low + high) / 2 + (high - low) * (step / 5 + (side * zoom) / 2));
  const { xaxis, yaxis } = $("map").layout;
  view.ranges = zoom ? [moved(xaxis, right), moved(yaxis, up)] : null;
  showMap();
}

function showMap() {
  const map = $("map");
  const first = !map.data;
  const { data, layout } = ((view.even && view.scene.even) || view.scene).map;
  const [across, up] = view.ranges?.map((range) => ({ range, autorange: false })) ?? [{ autorange: true }, { autorange: true }];
  const axes = { xaxis: { ...layout.xaxis, ...across }, yaxis: { ...layout.yaxis, ...up }, uirevision: `${view.even} ${view.ranges}` };
  Plotly.react(map, view.detail ? [highlight(), ...data] : data, { ...layout, ...dragging(), ...axes }, {
    displaylogo: false,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "zoom2d", "pan2d", "autoScale2d", "toImage"]],
  });
  if (!first) return;
  map.on("plotly_afterplot", thinLabels);
  map.addEventListener("keydown", steer);
  map.addEventListener("click", (event) => {
    const found = view.detail && event.target.closest(".draglayer") && pointedAt(event);
    if (found) select(found);
  });
  thinLabels();
  new ResizeObserver(() => Plotly.Plots.resize(map)).observe(map);
}
