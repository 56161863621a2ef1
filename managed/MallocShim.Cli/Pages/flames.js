// The page of a profile: memory over time, and a flame graph.
import { PLOT, area, byId, bytes, html, plot, readData, showTable, sum } from "./page.js";

/** @typedef {{ milliseconds: number, live_bytes: number, resident_bytes: number }} Point */
/** @typedef {{ name: string, table: import("./page.js").Table, bytes: number[] }} View */
/** @typedef {{ name: string, bytes: number, caller: Call | null, callees: Map<string, Call> }} Call */
/** @typedef {{ functions: string[], stacks: number[][], views: View[] }} Stacks */

const data = /** @type {Stacks & { title: string, warnings: string[], history: Point[] }} */ (readData());
const chooser = /** @type {HTMLSelectElement} */ (byId("view"));
const search = /** @type {HTMLInputElement} */ (byId("search"));

const ROW_PIXELS = 20;
const NARROWEST_SHARE = 0.002;

const matches = (/** @type {string} */ name) =>
  search.value !== "" && name.toLowerCase().includes(search.value.toLowerCase());

function showHistory() {
  const end = Math.max(1, ...data.history.map(point => point.milliseconds));
  const highest = Math.max(16, ...data.history.flatMap(point => [point.live_bytes, point.resident_bytes]));
  byId("history").append(plot(
    highest,
    [[PLOT.left, "start", "0"], [PLOT.right, "end", `${+(end / 1000).toPrecision(3)} s`]],
    area("free", data.history.map(point => [point.milliseconds, point.resident_bytes]), end, highest),
    area("used", data.history.map(point => [point.milliseconds, point.live_bytes]), end, highest)));
}

/**
 * Joins the stacks that grew into one tree.
 * @param {View} view
 */
function treeOf(view) {
  /** @type {Call} */
  const root = { name: "all", bytes: 0, caller: null, callees: new Map() };
  data.stacks.forEach((stack, index) => {
    const amount = view.bytes[index];
    if (amount <= 0)
      return;
    let call = root;
    root.bytes += amount;
    for (const name of stack.map(number => data.functions[number])) {
      const callee = call.callees.get(name) ?? { name, bytes: 0, caller: call, callees: new Map() };
      call.callees.set(name, callee);
      callee.bytes += amount;
      call = callee;
    }
  });
  return root;
}

/**
 * Draws a call at full width, with its callers above it and its callees below.
 * @param {Call} focus
 */
function zoomTo(focus) {
  /** @type {Call[]} */
  const callers = [];
  for (let call = focus.caller; call; call = call.caller)
    callers.unshift(call);
  const total = (callers[0] ?? focus).bytes;

  /** @type {HTMLElement[]} */
  const boxes = [];
  let rows = 0;
  /** @type {(call: Call, row: number, left: number, width: number) => void} */
  const addBox = (call, row, left, width) => {
    const box = html("button", call.name);
    box.title = `${call.name}: ${bytes(call.bytes)}, ${(100 * call.bytes / Math.max(total, 1)).toFixed(1)}%`;
    box.className = matches(call.name) ? "match" : row < callers.length ? "above" : "";
    box.onclick = () => zoomTo(call);
    Object.assign(box.style, { top: `${row * ROW_PIXELS}px`, left: `${100 * left}%`, width: `${100 * width}%` });
    boxes.push(box);
    rows = Math.max(rows, row + 1);
  };
  /** @type {(call: Call, row: number, left: number) => void} */
  const addCallees = (call, row, left) => {
    for (const callee of [...call.callees.values()].sort((a, b) => b.bytes - a.bytes)) {
      const width = callee.bytes / focus.bytes;
      if (width < NARROWEST_SHARE)
        return;
      addBox(callee, row, left, width);
      addCallees(callee, row + 1, left);
      left += width;
    }
  };

  [...callers, focus].forEach((call, row) => addBox(call, row, 0, 1));
  addCallees(focus, callers.length + 1, 0);
  byId("flames").replaceChildren(...boxes);
  byId("flames").style.height = `${rows * ROW_PIXELS}px`;
  search.oninput = () => zoomTo(focus);
  showFound();
}

function showFound() {
  const found = data.views[chooser.selectedIndex].bytes
    .filter((amount, index) => amount > 0 && data.stacks[index].some(number => matches(data.functions[number])));
  byId("found").textContent = search.value === "" ? "" : `${bytes(sum(found))} in stacks that match`;
}

function showView() {
  const view = data.views[chooser.selectedIndex];
  byId("heading").textContent = view.table.title;
  showTable(view.table, data.warnings);
  zoomTo(treeOf(view));
}

document.title = byId("title").textContent = data.title;
showHistory();
chooser.append(...data.views.map(view => html("option", view.name)));

// The second of three views is the peak, which says most about a program that has since freed its memory.
const [live, peak] = data.views.map(view => sum(view.bytes));
chooser.selectedIndex = data.views.length === 3 && live < peak / 2 ? 1 : 0;
chooser.onchange = showView;
showView();
