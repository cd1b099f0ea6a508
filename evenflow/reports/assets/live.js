// The dashboard: asks the run for the page's contents again and again, and sends it the controls' faults.

const [POLL_MS, RETRY_MS, PATIENCE_MS] = [400, 1500, 30_000];
const token = () => new URLSearchParams(location.hash.slice(1)).get("token");
let routingSeen = -1;
// The contents that the run last gave.
let latest = null;

async function inflict(fault) {
  try {
    const headers = { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" };
    const reply = await fetch("fault", { method: "POST", headers, body: JSON.stringify(fault) });
    $("message").textContent = (await reply.json()).message;
  } catch {
    $("message").textContent = "The run does not answer.";
  }
}

function control(label, fault) {
  return Object.assign(button(label, () => inflict(fault), "control"), { disabled: !token() });
}

function allowControls(allowed) {
  document.querySelectorAll(".control").forEach((each) => (each.disabled = !allowed || (each.id === "scale" && !latest.scalable)));
}

async function poll() {
  let contents;
  try {
    const pair = view.chosen.pair ? `&source=${view.chosen.pair[0]}&target=${view.chosen.pair[1]}` : "";
    contents = await (await fetch(`state?seen=${routingSeen}${pair}`, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  } catch {
    const report = latest?.report ? ` If it has ended, its report is ${latest.report}` : "";
    showSilence("no answer", `The run does not answer, and the page keeps trying. These are the last figures seen.${report}`);
    return setTimeout(poll, RETRY_MS);
  }
  if (latest && latest.run !== contents.run) return location.reload(); // Another run has taken the port.
  latest = contents;
  if (contents.state === "ended") {
    return showSilence("ended", `The run has ended. ${contents.report ? `Its report is ${contents.report}` : "These are the last figures seen."}`);
  }
  setTimeout(poll, POLL_MS);
  routingSeen = contents.serial;
  document.body.classList.remove("unanswered");
  document.body.classList.toggle("stale", Boolean(contents.notice));
  showActors(contents.actors);
  show(contents);
  $("phases").textContent = contents.phases.join(". ");
  Object.assign($("notice"), { textContent: contents.notice ?? "", hidden: !contents.notice });
  allowControls(Boolean(token()));
}

function showSilence(state, text) {
  showState(state);
  $("subtitle").textContent = text;
  document.body.classList.toggle("unanswered", state !== "ended");
  view.linkControls = state === "ended" ? () => [] : view.linkControls;
  allowControls(false);
}

// A fault names a link by its id, and so strikes every link that has that id or shares a capacity with one.
function linkControls(at) {
  const { ids, twin } = view.detail;
  const struck = new Set(linksWhere((from, to, id) => id === ids[at]).flatMap((link) => [link, twin?.[link] ?? -1]));
  struck.delete(-1);
  const other = opposite(at);
  let what = other === undefined ? "this link" : "this direction";
  if (struck.size > 1) what = struck.size === 2 && struck.has(other) ? "both directions" : `all ${struck.size} links of this id`;
  const [now, first] = view.altered[at] ?? [capacityOf(at), capacityOf(at)];
  const restore = first ? `Restore ${what}${now ? ` to ${traffic(first)}` : ""}` : "";
  return [
    ...(now ? [control(`Fail ${what}`, { kind: "link", link: ids[at], capacity: 0 })] : []),
    ...(restore && now !== first ? [control(restore, { kind: "link", link: ids[at] })] : []),
    ...(now || first ? [] : [hint("It was closed when the run began, so there is nothing to restore.")]),
  ];
}

if (!embedded) {
  $("controls").hidden = false;
  if (!token()) $("message").textContent = "To use the controls, open the address that the run printed: it holds a token.";
  $("wipe").onclick = () => inflict({ kind: "wipe" });
  $("kill-half").onclick = () => inflict({ kind: "kill", share: 0.5, seconds: 3 });
  $("scale-demand").onsubmit = (event) => {
    event.preventDefault();
    inflict({ kind: "demand", scale: $("factor").valueAsNumber });
  };
  view.linkControls = linkControls;
  view.onSelect = () => view.chosen.pair && view.detail.partial && (routingSeen = -1);
  poll();
}
