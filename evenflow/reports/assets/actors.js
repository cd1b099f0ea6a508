// The actors of a live run: a row each if they are few, and otherwise a square each and the chosen one's row.

const MOST_ROWS = 9;
let chosenActor = 0;

function showActors(actors) {
  const alive = actors.filter((actor) => actor.alive).length;
  const restarts = actors.reduce((sum, actor) => sum + actor.restarts, 0);
  $("census").textContent = `${alive} of ${actors.length} alive, ${restarts} restart${restarts === 1 ? "" : "s"}`;
  const crowded = actors.length > MOST_ROWS;
  const listed = actors.filter(({ id }) => !crowded || id === chosenActor || id === "monitor");
  const agents = crowded ? actors.filter(({ role }) => role === "agent") : [];
  const row = ({ id, alive, hindrance, restarts, steps_per_second: rate, step_age: age }) => [
    String(id),
    element("span", { className: hindrance ? "hindered" : alive ? "" : "down" }, hindrance ?? (alive ? "alive" : "dead")),
    String(restarts),
    rate.toFixed(0),
    age === null ? "none" : `${age.toFixed(0)} s ago`,
    actorButtons(id),
  ];
  fill(
    $("actors"),
    element("div", { className: "crowd" }, ...agents.map(actorSquare)),
    table(["Actor", "State", "Restarts", "Steps/s", "Last step", "Faults"], listed.map(row), []),
  );
}

function actorSquare({ id, alive, hindrance, steps_per_second: rate }) {
  const state = hindrance ? "hindered" : !alive ? "down" : rate ? "busy" : "resting";
  const square = button({ hindered: "‖", down: "×" }[state] ?? "", () => (chosenActor = id), state);
  square.title = `Actor ${id}: ${hindrance ?? state}`;
  square.setAttribute("aria-label", square.title);
  square.setAttribute("aria-pressed", id === chosenActor);
  return square;
}

function actorButtons(actor) {
  const kill = control("Kill", { kind: "kill", actor, seconds: 3 });
  return element("span", {}, control("Pause", { kind: "pause", actor, seconds: 3 }), kill);
}
