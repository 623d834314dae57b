"use strict";
// Weights are natural logs, and null stands for the log of 0. Users' text is only ever set as text.
const data = JSON.parse(document.getElementById("data").textContent);
const { uses, states, tables } = data;
const last = data.frames.length - 1;
const byId = (id) => document.getElementById(id);
const MOST_TERMS = 40;
let view = data.view;
let time = view === "backward" ? 0 : last;

const large = (number) => Number(number.toPrecision(4)).toExponential().replace(/\+(\d)$/, "+0$1");

function probability(log) {
  if (log === null) return "0";
  if (-6.908 < log && log < 6.9) return String(Number(Math.exp(log).toPrecision(3)));
  if (Math.abs(log) >= 1e9) return `exp(${large(log)})`;
  const exponent = Math.floor(log / Math.LN10);
  const [digits, carry] = Math.exp(log - exponent * Math.LN10).toExponential(2).split("e");
  return `${Number(digits)}e${exponent + Number(carry)}`;
}

function weight(log) {
  if (!data.asCosts) return probability(log);
  if (log === null) return "∞";
  if (Math.abs(log) >= 1e7) return large(-log);
  return Math.abs(log) >= 1000 ? (-log).toFixed(1) : String(Number((-log).toPrecision(4)));
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function rectangle(sibling, attributes) {
  const made = document.createElementNS(sibling.namespaceURI, "rect");
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

const picture = () => document.querySelector(`[data-view="${view}"]`);
const numberIn = (part, letter) => Number(part.getAttribute("class").match(` ${letter}(\\d+)`)?.[1]);

function show() {
  const isBackward = view === "backward";
  for (const each of byId("pictures").children) each.hidden = each !== picture();
  for (const each of byId("views").children) each.setAttribute("aria-pressed", each.value === view);
  for (const part of picture().querySelectorAll(".cell, .empty, .arc, .weight")) {
    const column = numberIn(part, "t");
    part.classList.toggle("later", isBackward ? column < time : column > time);
  }
  for (const part of picture().querySelectorAll(".frame, .time")) {
    part.classList.toggle("now", numberIn(part, "t") === time);
  }
  byId("pictures").classList.toggle("partial", view === "viterbi" && time < last);
  byId("time").value = time;
  byId("previous").disabled = time === 0;
  byId("next").disabled = time === last;
  const read = data.frames[time] && `: ${data.frames[time]}`;
  byId("place").textContent = `time ${data.first + time} of ${data.length}${read}`;
  pin();
}

function stepTo(column) {
  time = Math.max(0, Math.min(last, column));
  show();
  const frame = byId("pictures");
  const [heading, whole] = [picture().querySelector(`.time.t${time}`), frame].map((part) => part.getBoundingClientRect());
  frame.scrollLeft += heading.x - whole.x - whole.width / 2;
}

function switchTo(name) {
  if ((name === "backward") !== (view === "backward")) time = last - time; // As many steps done.
  view = name;
  byId("why").replaceChildren("Point at a cell to see what made it.");
  if (time === (view === "backward" ? 0 : last)) show();
  else stepTo(time);
}

// Each term is the value of a neighbouring cell, times the weight of the arc between.
function termsOf(column, line) {
  const isBackward = view === "backward";
  const terms = [];
  if (!isBackward && data.first + column === 0 && line === data.start) {
    terms.push({ name: "the start", value: 0, own: 0, log: 0 });
  }
  if (isBackward && data.first + column === data.length && data.finals[line] !== null) {
    terms.push({ name: "the end", value: 0, own: data.finals[line], log: data.finals[line] });
  }
  uses.columns.forEach((from, i) => {
    const ends = [[from, uses.sources[i]], [from + 1 - uses.isNull[i], uses.targets[i]]];
    const [here, there] = isBackward ? ends : ends.reverse();
    const value = uses[view][i];
    if (here[0] !== column || here[1] !== line || value === null) return;
    const name = states[there[1]] + (uses.isNull[i] ? " (null arc)" : "");
    const isChosen = view === "viterbi" && uses.isPointer[i] === 1;
    const frame = uses.weights[i] - uses.own[i];
    terms.push({ name, there, value, own: uses.own[i], frame, log: value + uses.weights[i], isChosen });
  });
  return terms.sort((a, b) => Boolean(b.isChosen) - Boolean(a.isChosen) || b.log - a.log);
}

function termsTable(terms) {
  const times = data.asCosts ? "+" : "×";
  const hasFrames = terms.some((term) => Math.abs(term.frame ?? 0) > 1e-8);
  const row = (tag, name, value, own, frame, result) => {
    const texts = [name, value, `${times} ${own}`, ...(hasFrames ? [`${times} ${frame}`] : [])];
    return element("tr", ...[...texts, `= ${result}`].map((text) => element(tag, text)));
  };
  const rows = terms.slice(0, MOST_TERMS).map((term) => {
    const made = row("td", term.name, ...[term.value, term.own, term.frame ?? 0, term.log].map(weight));
    made.className = term.isChosen ? "term chosen" : "term";
    return made;
  });
  const way = view === "backward" ? "to" : "from";
  const heading = row("th", way, view, hasFrames ? "transition" : "arc", "emission", "term");
  const more = terms.length > MOST_TERMS ? `and ${terms.length - MOST_TERMS} smaller terms` : "";
  return [element("table", heading, ...rows), more];
}

function ring(column, line, kind) {
  const cell = picture().querySelector(`:is(.cell, .empty).t${column}.s${line}`);
  if (!cell) return;
  const { x, y, width, height } = cell.getBBox();
  const shape = { x: x - 4, y: y - 4, width: width + 8, height: height + 8, rx: 9, class: kind };
  cell.after(rectangle(cell, shape));
}

function explain(cell) {
  const [column, line] = [numberIn(cell, "t"), numberIn(cell, "s")];
  const value = (name) => tables[name][column][line];
  const text = view === "posteriors" ? probability(value(view)) : weight(value(view));
  const name = view === "posteriors" ? "posterior" : view;
  const heading = element("h2", `${name}(${data.first + column}, ${states[line]}) = ${text}`);
  for (const old of document.querySelectorAll(".ring")) old.remove();
  ring(column, line, "ring");
  if (view === "posteriors") {
    const [forward, backward, total] = [value("forward"), value("backward"), data.total].map(weight);
    const formula = data.asCosts
      ? `exp(total − forward − backward) = exp(${total} − ${forward} − ${backward})`
      : `forward × backward / total = ${forward} × ${backward} / ${total}`;
    byId("why").replaceChildren(heading, element("p", formula));
    return;
  }
  const terms = termsOf(column, line);
  for (const { there } of terms.slice(0, MOST_TERMS)) if (there) ring(...there, "ring term");
  const best = data.asCosts ? "The minimum of:" : "The maximum of:";
  const sum = data.asCosts ? "The sum, as −ln Σ exp(−term), of:" : "The sum of:";
  const none = view === "backward" ? "No path goes on from here to the end." : "No path gets here.";
  const rule = terms.length === 0 ? none : view === "viterbi" ? best : sum;
  const pruned = cell.classList.contains("pruned") ? "The beam dropped this cell. " : "";
  byId("why").replaceChildren(heading, element("p", pruned + rule), ...(terms.length ? termsTable(terms) : []));
}

// A picture shrinks a little to fit. If it scrolls even so, its headings stay in sight.
function prepare(svg) {
  svg.style.minWidth = `${0.7 * svg.width.baseVal.value}px`;
  for (const [side, selector] of [["left", ".state"], ["top", ".time, .frame"]]) {
    const headings = [...svg.querySelectorAll(selector)];
    if (headings.length === 0) continue;
    const margin = document.createElementNS(svg.namespaceURI, "g");
    margin.classList.add(side);
    headings[0].parentNode.append(margin);
    margin.append(...headings);
    const { x, y, width, height } = margin.getBBox();
    const ground = side === "top"
      ? { x: x - 900, y: y - 6, width: width + 1800, height: height + 8 }
      : { x: x - 300, y: y - 9, width: width + 306, height: height + 18 };
    margin.prepend(rectangle(svg, { ...ground, fill: "white" }));
  }
}

function pin() {
  const frame = byId("pictures");
  const svg = picture().firstElementChild;
  const scale = svg.viewBox.baseVal.width / svg.clientWidth;
  const top = svg.querySelector(".top");
  svg.querySelector(".left")?.setAttribute("transform", `translate(${frame.scrollLeft * scale})`);
  top.removeAttribute("transform");
  const hidden = frame.getBoundingClientRect().y - top.getBoundingClientRect().y;
  if (hidden > 0) top.setAttribute("transform", `translate(0 ${hidden * scale})`);
}

for (const svg of document.querySelectorAll("svg")) prepare(svg);
byId("pictures").onscroll = window.onresize = pin;
for (const cell of document.querySelectorAll(".cell, .empty")) {
  if (cell.classList.contains("cell")) cell.tabIndex = 0;
  for (const event of ["pointerenter", "focus"]) cell.addEventListener(event, () => explain(cell));
}
for (const button of byId("views").children) {
  button.onclick = () => switchTo(button.value);
  button.disabled = !document.querySelector(`[data-view="${button.value}"]`);
  if (button.disabled) button.title = "A null cycle makes the sums infinite.";
}
const restart = () => stepTo(view === "backward" ? last : 0);
byId("restart").onclick = restart;
byId("previous").onclick = () => stepTo(time - 1);
byId("next").onclick = () => stepTo(time + 1);
byId("time").max = last;
byId("time").oninput = (event) => stepTo(Number(event.target.value));
document.onkeydown = (event) => {
  const keys = { ArrowLeft: () => stepTo(time - 1), ArrowRight: () => stepTo(time + 1), Home: restart };
  if (!(event.key in keys) || event.altKey || event.metaKey) return;
  event.preventDefault();
  keys[event.key]();
};
show();
