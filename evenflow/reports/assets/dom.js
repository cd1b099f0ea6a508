"use strict";
// Text reaches the page only as text nodes, never as markup.

const $ = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const button = (label, onclick, className = "") => element("button", { type: "button", className, onclick }, label);
const hint = (text) => element("p", { className: "hint" }, text);
const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });
const percent = (share) => `${(share * 100).toFixed(1)}%`;

// The columns numbered in `texts` are aligned left, and may wrap.
function table(header, rows, texts = [0]) {
  const style = (cell, at) => (texts.includes(at) ? { className: "text", title: cell.textContent ?? cell } : {});
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, at) => element(tag, style(cell, at), cell)));
  return element(
    "table",
    {},
    element("thead", {}, row("th", header)),
    element("tbody", {}, ...rows.map((cells) => row("td", cells))),
  );
}

// Rebuilding what has not changed would take a button from under the pointer.
const drawnFrom = new WeakMap();
function changed(holder, source) {
  const [before, text] = [drawnFrom.get(holder), JSON.stringify(source)];
  drawnFrom.set(holder, text);
  return before !== text;
}

function refresh(holder, source, build) {
  if (changed(holder, source)) holder.replaceChildren(...build());
}
