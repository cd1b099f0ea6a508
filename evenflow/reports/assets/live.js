// The dashboard: asks the run for the page's contents again and again, and sends it the controls' faults.

const POLL_MS = 400;
const token = () => new URLSearchParams(location.hash.slice(1)).get("token");
let routingSeen = -1;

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

async function poll() {
  let contents;
  try {
    const pair = view.pair ? `&source=${view.pair[0]}&target=${view.pair[1]}` : "";
    contents = await (await fetch(`state?seen=${routingSeen}${pair}`)).json();
  } catch {
    contents = { state: "ended" };
  }
  if (contents.state === "ended") {
    showState("ended");
    $("subtitle").textContent = "The run has ended. This is the last that was seen of it.";
    document.querySelectorAll(".control").forEach((each) => (each.disabled = true));
    return;
  }
  routingSeen = contents.serial;
  showActors(contents.actors);
  show(contents);
  $("phases").textContent = contents.phases.join(". ");
  Object.assign($("notice"), { textContent: contents.notice ?? "", hidden: !contents.notice });
  document.body.classList.toggle("stale", Boolean(contents.notice));
  $("scale").disabled = !token() || !contents.scalable;
  $("wipe").disabled = $("kill-half").disabled = !token();
  setTimeout(poll, POLL_MS);
}

if (!embedded) {
  $("controls").hidden = false;
  document.body.className = "live";
  if (!token()) $("message").textContent = "To use the controls, open the address that the run printed: it holds a token.";
  $("wipe").onclick = () => inflict({ kind: "wipe" });
  $("kill-half").onclick = () => inflict({ kind: "kill", share: 0.5, seconds: 3 });
  $("scale-demand").onsubmit = (event) => {
    event.preventDefault();
    inflict({ kind: "demand", scale: $("factor").valueAsNumber });
  };
  view.linkControls = (at) => {
    const link = view.detail.ids[at];
    const open = view.detail.capacity[at] > 0;
    return [open ? control("Fail this link", { kind: "link", link, capacity: 0 }) : control("Restore this link", { kind: "link", link })];
  };
  view.onSelect = () => view.pair && view.detail.partial && (routingSeen = -1);
  poll();
}
