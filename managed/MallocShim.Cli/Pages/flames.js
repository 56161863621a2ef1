// The page of a profile: memory over time, and a table and a flame graph for each measure.
import { PLOT, area, byId, bytes, html, plot, readData, rowsOf, showTable } from "./page.js";
import { bytesMatching, callsOf, drawFlames } from "./flamegraph.js";
import { showResident } from "./resident.js";

/** @typedef {import("./flamegraph.js").Call} Call */
/** @typedef {import("./flamegraph.js").Tree} Tree */
/** @typedef {import("./page.js").Table} Table */
/** @typedef {{ milliseconds: number, live_bytes: number, resident_bytes: number }} Point */
/** @typedef {{ measure: string, name: string, table: Table, tree: Tree }} View */
/** @typedef {{ title: string, base: string | null, advice: string[], warnings: string[] }} Words */
/** @typedef {{ resident: import("./resident.js").Split | null, growing: Table | null, history: Point[] }} Memory */

/** @type {Words & Memory & { functions: import("./flamegraph.js").Label[], views: View[] }} */
const data = readData();
const chooser = /** @type {HTMLSelectElement} */ (byId("view"));
const search = /** @type {HTMLInputElement} */ (byId("search"));

function showHistory() {
  const end = Math.max(1, ...data.history.map(point => point.milliseconds));
  const highest = Math.max(16, ...data.history.flatMap(point => [point.live_bytes, point.resident_bytes]));
  byId("history").append(plot(
    highest,
    [[PLOT.left, "start", "0"], [PLOT.right, "end", `${+(end / 1000).toPrecision(3)} s`]],
    area("rest", data.history.map(point => [point.milliseconds, point.resident_bytes]), end, highest),
    area("used", data.history.map(point => [point.milliseconds, point.live_bytes]), end, highest)));
}

/** The peak says most about a program that has since freed its memory. */
function usualView() {
  const [live, peak] = ["live", "peak"].map(measure => data.views.find(view => view.measure === measure));
  return live && peak && live.tree.total < peak.tree.total / 2 ? peak : data.views[0];
}

/**
 * @param {Call} call
 * @param {number} total
 */
function describeCall({ label, bytes: amount }, total) {
  const share = data.base ? " net growth" : `, ${(100 * amount / Math.max(total, 1)).toFixed(1)}%`;
  return `${label.name}: ${bytes(amount)}${share}${label.files && ` (${label.files})`}`;
}

/**
 * All controls go through one function, so none can disagree with the graph. The address keeps what they chose, for
 * the browser's Back and for links.
 * @param {View} view
 * @param {number} zoom The number of the call that has the full width.
 */
function show(view, zoom) {
  const calls = callsOf(view.tree, data.functions);
  const focus = calls[zoom] ?? calls[0];
  const wanted = search.value.trim().toLowerCase();
  const matches = (/** @type {Call} */ { caller, label }) =>
    wanted !== "" && caller !== undefined && `${label.name}\n${label.files}`.toLowerCase().includes(wanted);
  const describe = (/** @type {Call} */ call) => describeCall(call, view.tree.total);
  const zoomTo = (/** @type {Call} */ call) => {
    show(view, call.number);
    /** @type {HTMLElement} */ (byId("flames").querySelector(`[data-call="${call.number}"]`)).focus();
  };

  chooser.value = view.measure;
  search.oninput = () => show(view, zoom);
  byId("heading").textContent = view.table.title;
  showTable(view.table, data.warnings);
  drawFlames(byId("flames"), focus, { matches, describe, zoomTo });
  byId("pruned").hidden = view.tree.is_whole;
  byId("zoomed").textContent = focus.caller ? describe(focus) : "";
  byId("found").textContent = wanted && `${bytes(bytesMatching(calls[0], matches))} in stacks that match`;
  history.replaceState(null, "", `#${new URLSearchParams({ view: view.measure, zoom: `${zoom}`, search: wanted })}`);
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  search.value = address.get("search") ?? "";
  show(data.views.find(view => view.measure === address.get("view")) ?? usualView(), Number(address.get("zoom")));
}

document.title = byId("title").textContent = data.title;
byId("base").textContent = data.base;
byId("net").hidden = !data.base;
byId("advice").append(...data.advice.map(text => html("p", text)));
if (data.resident)
  showResident(data.resident);
if (data.growing) {
  byId("trends").hidden = false;
  byId("growing-title").textContent = data.growing.title;
  byId("growing").append(...rowsOf(data.growing));
}
showHistory();
chooser.append(...data.views.map(view => Object.assign(html("option", view.name), { value: view.measure })));
chooser.onchange = () => show(data.views[chooser.selectedIndex], 0);
addEventListener("hashchange", followAddress);
followAddress();
