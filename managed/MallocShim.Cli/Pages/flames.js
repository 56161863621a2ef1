// The page of a profile: memory over time, and a table and a flame graph for each measure.
import { byId, bytes, count, html, keepFocusBelow, readData, rowsOf, showTable } from "./page.js";
import { callsOf, drawFlames } from "./flamegraph.js";
import { drawHistory } from "./history.js";
import { showResident } from "./resident.js";
import { bytesFound, callsMatching, outermost } from "./search.js";

/** @typedef {import("./flamegraph.js").Call} Call */
/** @typedef {import("./flamegraph.js").Tree} Tree */
/** @typedef {import("./page.js").Table} Table */
/** @typedef {import("./history.js").Point} Point */
/** @typedef {{ table: Table, tree: Tree, bytes_by_line: Record<string, number> }} Figures */
/** @typedef {Figures & { measure: string, name: string }} View */
/** @typedef {{ period: string, mismatches: string[], milliseconds: number | null }} Base */
/** @typedef {{ title: string, advice: string[], warnings: string[], growth_limit: string | null }} Words */
/** @typedef {{ resident: import("./resident.js").Split | null, growing: Table | null, history: Point[] }} Memory */
/** @typedef {{ functions: import("./flamegraph.js").Label[], views: View[], wrappers: string | null }} Code */

/** @type {Words & Memory & Code & { base: Base | null }} */
const data = readData();
const chooser = /** @type {HTMLSelectElement} */ (byId("view"));
const search = /** @type {HTMLInputElement} */ (byId("search"));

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

const boxOf = (/** @type {number} */ number) =>
  /** @type {HTMLElement} */ (byId("flames").querySelector(`[data-call="${number}"]`));

/**
 * Says what the search has found, and lets Enter go to each match in turn. A call site that the graph lacks is found
 * in the tables.
 * @param {View} view
 * @param {Call[]} found
 * @param {Call} focus
 * @param {string} wanted
 */
function showFound(view, found, focus, wanted) {
  const rows = [...document.querySelectorAll("td.words")].filter(cell => {
    const isMatch = wanted !== "" && cell.textContent.toLowerCase().includes(wanted);
    return cell.parentElement?.classList.toggle("found", isMatch);
  });
  const amount = bytesFound(found, view.bytes_by_line, wanted);
  const place = found.indexOf(focus);
  const isOnlyInTables = found.length === 0 && rows.length > 0;
  byId("found").textContent = wanted && (isOnlyInTables ? "Only in a table" : `${bytes(amount)} in stacks that match`);
  byId("next").textContent = place >= 0 ? `Match ${count(place + 1)} of ${count(found.length)}`
    : found.length + rows.length > 0 ? "Enter goes there" : "";

  search.onkeydown = ({ key }) => {
    if (key !== "Enter")
      return;
    const next = found[(place + 1) % found.length];
    if (next)
      show(view, next.number);
    (next ? boxOf(next.number) : rows[0])?.scrollIntoView({ block: "center" });
  };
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
  const matches = callsMatching(calls, wanted);
  const describe = (/** @type {Call} */ call) => describeCall(call, view.tree.total);
  const zoomTo = (/** @type {Call} */ call) => {
    show(view, call.number);
    boxOf(call.number).focus();
  };

  chooser.value = view.measure;
  search.oninput = () => show(view, zoom);
  byId("heading").textContent = view.table.title;
  showTable(view.table, data.warnings);
  drawFlames(byId("flames"), focus, { matches, describe, zoomTo });
  byId("pruned").hidden = view.tree.is_whole;
  byId("zoomed").textContent = focus.caller ? describe(focus) : "";
  showFound(view, outermost(calls[0], matches), focus, wanted);
  history.replaceState(null, "", `#${new URLSearchParams({ view: view.measure, zoom: `${zoom}`, search: wanted })}`);
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  search.value = address.get("search") ?? "";
  show(data.views.find(view => view.measure === address.get("view")) ?? usualView(), Number(address.get("zoom")));
}

document.title = byId("title").textContent = data.title;
byId("mismatches").append(...(data.base?.mismatches ?? []).map(text => html("p", `Warning: ${text}`)));
byId("base").textContent = data.base?.period ?? "";
byId("net").hidden = byId("absolute").hidden = !data.base;
byId("growth-limit").textContent = data.growth_limit;
byId("wrappers").textContent = data.wrappers;
byId("advice").append(...data.advice.map(text => html("p", text)));
if (data.resident)
  showResident(data.resident);
if (data.growing) {
  byId("trends").hidden = false;
  byId("growing-title").textContent = data.growing.title;
  byId("growing").append(...rowsOf(data.growing));
}
byId("history").append(drawHistory(data.history, data.base?.milliseconds ?? null));
keepFocusBelow(byId("controls"));
chooser.append(...data.views.map(view => Object.assign(html("option", view.name), { value: view.measure })));
chooser.onchange = () => show(data.views[chooser.selectedIndex], 0);
addEventListener("hashchange", followAddress);
followAddress();
