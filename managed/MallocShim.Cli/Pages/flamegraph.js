// A tree of calls, and its picture as rows of boxes.
import { bytes, html } from "./page.js";

/** @typedef {{ name: string, short: string | null, files: string, lines: string[] }} Label */
/** @typedef {{ total: number, callers: number[], functions: number[], bytes: number[], is_whole: boolean }} Tree */

/**
 * @typedef {object} Call
 * @property {number} number Its place among the calls.
 * @property {Label} label
 * @property {number} bytes In a growth, what shrank is taken off.
 * @property {number} room The bytes that it is given across. Its callees may have grown by more than it has.
 * @property {Call | undefined} caller
 * @property {Call[]} callees
 */

const ROW_PIXELS = 20;
const NARROWEST_SHARE = 0.002;

/**
 * The root is the first call, and each other one comes after its caller.
 * @param {Tree} tree
 * @param {Label[]} labels
 */
export function callsOf(tree, labels) {
  /** @type {Call[]} */
  const calls = [];
  /** @type {(label: Label, amount: number, caller?: Call) => void} */
  const add = (label, amount, caller) => {
    const call = { number: calls.length, label, bytes: amount, room: 0, caller, callees: [] };
    calls.push(call);
    caller?.callees.push(call);
  };
  add({ name: "all", short: null, files: "", lines: [] }, tree.total);
  tree.callers.forEach((caller, at) => add(labels[tree.functions[at]], tree.bytes[at], calls[caller + 1]));
  for (const call of [...calls].reverse()) {
    call.room = Math.max(call.room, call.bytes);
    call.callees.sort((a, b) => b.room - a.room);
    if (call.caller)
      call.caller.room += call.room;
  }
  return calls;
}

/**
 * Draws a call at full width, with its callers above it and its callees below. Each box is filled as far as its bytes.
 * One that is too narrow to see is left out, unless it is a match or leads to one.
 * @param {HTMLElement} graph
 * @param {Call} focus
 * @param {{ matches: Set<Call>, describe(call: Call): string, zoomTo(call: Call): void }} page
 */
export function drawFlames(graph, focus, { matches, describe, zoomTo }) {
  /** @type {Call[]} */
  const callers = [];
  for (let call = focus.caller; call; call = call.caller)
    callers.unshift(call);

  const wanted = new Set(matches);
  for (const { caller } of wanted) {
    if (caller)
      wanted.add(caller);
  }

  // The loop also visits what it appends, since a deep stack would overflow a recursion.
  const places = [...callers, focus].map((call, row) => ({ call, row, left: 0, width: 1 }));
  for (const { call, row, left } of places) {
    let next = left;
    for (const callee of row < callers.length ? [] : call.callees) {
      const width = callee.room / Math.max(focus.room, 1);
      if (width >= NARROWEST_SHARE || (width > 0 && wanted.has(callee)))
        places.push({ call: callee, row: row + 1, left: next, width });
      next += width;
    }
  }

  const boxes = new DocumentFragment();
  for (const { call, row, left, width } of places) {
    const box = html("button", call.label.short ?? call.label.name);
    Object.assign(box, { title: describe(call), onclick: () => zoomTo(call) });
    box.className = matches.has(call) ? "match" : row < callers.length ? "above" : "";
    Object.assign(box.dataset, { call: call.number, bytes: bytes(call.bytes) });
    const start = width < NARROWEST_SHARE ? `min(${100 * left}%, 100% - 5px)` : `${100 * left}%`;
    Object.assign(box.style, { top: `${row * ROW_PIXELS}px`, left: start, width: `${100 * width}%` });
    box.style.setProperty("--filled", `${(100 * Math.max(call.bytes, 0)) / Math.max(call.room, 1)}%`);
    boxes.append(box);
  }
  graph.replaceChildren(boxes);
  graph.style.height = `${(places[places.length - 1].row + 1) * ROW_PIXELS}px`;
}
