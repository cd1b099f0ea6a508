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
const figure = (value) => value.toLocaleString("en", Math.abs(value) < 1e4 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });
const percent = (share) => `${(share * 100).toFixed(1)}%`;
const narrow = matchMedia("(max-width: 1000px)");
// Where a finger must be able to scroll the page, dragging does nothing to a chart or the map.
const dragging = () => (narrow.matches || matchMedia("(pointer: coarse)").matches ? { dragmode: false } : {});

// The columns numbered in `texts` are aligned left, and may wrap. `marks` has a word for some rows, by number.
function table(header, rows, texts = [0], marks = {}) {
  const cell = (tag) => (content, at) => {
    const made = element(tag, { className: texts.includes(at) ? "text" : "" }, content);
    made.dataset.label = header[at];
    return made;
  };
  const body = rows.map((cells, at) => {
    const row = element("tr", { className: marks[at] ? "marked" : "" }, ...cells.map(cell("td")));
    if (marks[at]) row.cells[texts[0] ?? 0].append(element("mark", {}, marks[at]));
    return row;
  });
  return element("table", {}, element("thead", {}, element("tr", {}, ...header.map(cell("th")))), element("tbody", {}, ...body));
}

// Makes the holder's children like the wanted ones, and keeps every element that it can.
// So a button stays under the pointer, and keeps the focus.
function patch(holder, wanted) {
  const present = [...holder.childNodes];
  wanted.forEach((next, at) => {
    const old = present[at];
    if (!old) holder.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old.nodeType === Node.TEXT_NODE) old.data !== next.data && (old.data = next.data);
    else {
      for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      old.onclick = next.onclick;
      patch(old, [...next.childNodes]);
    }
  });
  present.slice(wanted.length).forEach((old) => old.remove());
}

function fill(holder, ...children) {
  const hadFocus = holder.contains(document.activeElement);
  patch(holder, children);
  if (hadFocus && !holder.contains(document.activeElement)) holder.focus({ preventScroll: true });
  if (holder.classList.contains("scroll")) fit(holder);
}

// A table is stacked if it does not fit. It stays so until its place grows, lest it change back and forth.
function fit(holder) {
  if (holder.scrollWidth > holder.clientWidth + 1) holder.classList.add("stacked");
}

function keepFitting(holder) {
  let width = 0;
  new ResizeObserver(() => {
    if (width === (width = holder.offsetWidth)) return;
    requestAnimationFrame(() => (holder.classList.remove("stacked"), fit(holder)));
  }).observe(holder);
}

const drawnFrom = new WeakMap();
function changed(holder, source) {
  const [before, text] = [drawnFrom.get(holder), JSON.stringify(source)];
  drawnFrom.set(holder, text);
  return before !== text;
}

function refresh(holder, source, build) {
  if (changed(holder, source)) fill(holder, ...build());
}

function showSwitch(id, names, chosen, choose) {
  const choice = (name, at) => {
    const made = button(name, () => choose(at));
    made.setAttribute("aria-pressed", at === chosen);
    return made;
  };
  fill($(id), ...names.map(choice));
}
