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
  refresh($("actors"), [token(), actors.length, chosenActor], () => [
    ...(crowded ? [element("div", { className: "crowd" }, ...agents.map(actorSquare))] : []),
    table(["Actor", "Alive", "Restarts", "Steps/s", "Last step", ""], listed.map(({ id }) => [String(id), "", "", "", "", actorButtons(id)]), []),
  ]);
  $("actors").querySelectorAll(".crowd button").forEach((square, at) => {
    const { id, alive, steps_per_second: rate } = agents[at];
    const state = !alive ? "down" : rate ? "busy" : "resting";
    Object.assign(square, { className: state, textContent: alive ? "" : "×", title: `Actor ${id}: ${state}` });
  });
  $("actors").querySelectorAll("tbody tr").forEach((row, at) => {
    const { alive, restarts, steps_per_second: rate, step_age: age } = listed[at];
    const cells = [alive ? "yes" : "no", restarts, rate.toFixed(0), age === null ? "none" : `${age.toFixed(0)} s ago`];
    cells.forEach((text, column) => (row.cells[column + 1].textContent = text));
    row.cells[1].className = alive ? "" : "down";
  });
}

function actorSquare({ id }) {
  return Object.assign(button("", () => (chosenActor = id)), { ariaPressed: id === chosenActor, ariaLabel: `Actor ${id}` });
}

function actorButtons(actor) {
  const kill = control("Kill", { kind: "kill", actor, seconds: 3 });
  return element("span", {}, control("Pause", { kind: "pause", actor, seconds: 3 }), kill);
}
