// The page of a check: each allocator's verdict, its faults call by call, and its figures.
import { byId, html, readData, rowsOf } from "./page.js";

/** @typedef {import("./page.js").Table} FigureTable */
/** @typedef {{ call: string, heap: string }} Call */
/** @typedef {{ heading: string, message: string, hint: string, stack: string[], last_words: string }} Account */
/** @typedef {Account & { calls: Call[] }} Fault */
/** @typedef {{ verdict: string, description: string, warnings: string[], faults: Fault[] }} Allocator */
/** @typedef {{ files: string[], summary: string, warnings: string[], allocators: Allocator[] }} Report */

/** @type {{ report: Report, tables: FigureTable[] }} */
const { report, tables } = readData();

/** @type {Record<string, string>} */
const KINDS = { ".": "free", "-": "spare", "#": "clash", " ": "outside" };

/** @type {(element: HTMLElement, className: string) => HTMLElement} */
const classed = (element, className) => Object.assign(element, { className });

const warning = (/** @type {string} */ text) => classed(html("p", `Warning: ${text}`), "aside");

/**
 * Each run of one character in the text's picture becomes a box.
 * @type {(picture: string, width: number) => HTMLElement}
 */
const drawHeap = (picture, width) => classed(html("div", ...(picture.match(/(.)\1*/g) ?? []).map(run => {
  const box = classed(html("span", run[0] in KINDS ? "" : run[0]), KINDS[run[0]] ?? "used");
  box.style.width = `${(100 * run.length) / width}%`;
  return box;
})), "heap");

/** @param {Fault} fault */
function showFault(fault) {
  const width = Math.max(...fault.calls.map(each => each.heap.length));
  const rows = fault.calls.map(each => html("tr", html("td", each.call), html("td", drawHeap(each.heap, width))));
  return [
    html("h3", `Fault: ${fault.heading}`),
    html("p", fault.message),
    ...fault.stack.map((frame, depth) => classed(html("p", `${depth ? "from" : "in"} ${frame}`), "aside")),
    fault.last_words && classed(html("p", `It printed: ${fault.last_words}`), "aside"),
    fault.hint && html("p", fault.hint),
    classed(html("div", classed(html("table", ...rows), "calls")), "wide"),
  ];
}

/** @param {FigureTable} table */
function showFigures(table) {
  const rows = rowsOf(table);
  return table.rows.length ? [html("p", table.title), classed(html("div", html("table", ...rows)), "wide")] : [];
}

document.title = byId("title").textContent = `Check of ${report.files.join(", ")}`;
byId("summary").textContent = report.summary;
byId("allocators").append(...report.warnings.map(warning), ...report.allocators.map((allocator, index) => html(
  "section",
  html("h2", allocator.verdict),
  allocator.description && html("p", `Seen: ${allocator.description}.`),
  ...allocator.warnings.map(warning),
  ...allocator.faults.flatMap(showFault),
  ...showFigures(tables[index]),
)));
