// What the page shows, and what its reader has chosen.

// `own` has the maps and the detail of the run's routing. Each of the `cases` may bring parts of its own.
const view = {
  routing: null,
  own: {},
  // While there is no valid routing, this has a map of the last one on the links as they are now.
  stale: null,
  cases: [],
  chosenCase: 0,
  even: false,
  // The ranges of the map's axes, if the keys have moved it.
  ranges: null,
  // One of {}, {query}, {link}, {node} and {pair}.
  chosen: {},
  // The capacity of each link that a live run has changed, now and at first.
  altered: {},
  linkControls: () => [],
  onSelect: () => {},
  get scene() {
    return { ...this.own, ...(this.stale ?? this.cases[this.chosenCase]) };
  },
  get detail() {
    return this.own.detail && { ...this.own.detail, ...this.scene.detail };
  },
};

const nodeName = (node) => view.routing.nodes[node];
const pairName = (source, target) => `${nodeName(source)} → ${nodeName(target)}`;
const linkName = (link) => pairName(view.own.detail.tail[link], view.own.detail.head[link]);

// Returns the paths of the chosen pair in the chosen class, or undefined if the page does not list them.
function routes() {
  const { routes: listed, only } = view.detail;
  return listed?.[view.chosen.pair.join(" ")]?.filter(([, , name]) => only === undefined || name === only);
}

function linksWhere(test) {
  const { ids, tail, head } = view.own.detail;
  return [...ids.keys()].filter((link) => test(tail[link], head[link], ids[link]));
}

// Returns the link that runs the other way, by choice that of the same id.
function opposite(link) {
  const { ids, tail, head } = view.own.detail;
  const found = linksWhere((from, to) => from === head[link] && to === tail[link] && from !== to);
  return found.find((other) => ids[other] === ids[link]) ?? found[0];
}
