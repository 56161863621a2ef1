// One check's report: each allocator's verdict, its faults call by call, and its figures.
import { classed, html, rowsOf } from "./page.js";

/** @typedef {import("./page.js").Table} FigureTable */
/** @typedef {{ call: string, heap: string }} Call */
/** @typedef {{ heading: string, message: string, hint: string, stack: string[], last_words: string }} Account */
/** @typedef {Account & { omission: string, call_count: number, calls: Call[] }} Fault */
/** @typedef {{ verdict: string, description: string, warnings: string[], faults: Fault[] }} Allocator */
/** @typedef {{ files: string[], summary: string, warnings: string[], allocators: Allocator[] }} Report */
/** @typedef {{ report: Report, tables: FigureTable[] }} Check */

/** @type {Record<string, string>} */
const KINDS = { ".": "free", "-": "spare", "#": "clash", " ": "outside" };

/** @type {Record<string, string>} */
const MEANINGS = { used: "a live block", free: "freed", spare: "a header, or unused", clash: "where it goes wrong" };

const aside = (/** @type {string} */ text) => classed(html("p", text), "aside");
const warning = (/** @type {string} */ text) => aside(`Warning: ${text}`);

/**
 * Each run of one character in the text's picture becomes a box.
 * @type {(picture: string, width: number) => HTMLElement}
 */
const drawHeap = (picture, width) => classed(html("div", ...(picture.match(/(.)\1*/g) ?? []).map(run => {
  const box = classed(html("span", run[0] in KINDS ? "" : run[0]), KINDS[run[0]] ?? "used");
  box.style.width = `${(100 * run.length) / width}%`;
  return box;
})), "heap");

/**
 * The key has only the colours that the pictures use.
 * @param {Call[]} calls
 */
function keyTo(calls) {
  const kinds = new Set(calls.flatMap(each => [...each.heap]).map(mark => KINDS[mark] ?? "used"));
  const keys = Object.keys(MEANINGS).filter(kind => kinds.has(kind))
    .map(kind => html("span", classed(html("span"), `key key-${kind}`), MEANINGS[kind]));
  return keys.length ? classed(html("p", ...keys), "aside keys") : "";
}

/** @param {Fault} fault */
function showFault(fault) {
  const width = Math.max(...fault.calls.map(each => each.heap.length));
  const first = fault.call_count - fault.calls.length + 1;
  const rows = fault.calls.map((each, index) => classed(
    html(
      "tr", html("td", `${first + index}`), html("td", each.call),
      html("td", each.heap && drawHeap(each.heap, width)),
    ),
    first + index === fault.call_count ? "faulty" : "",
  ));
  return [
    html("h3", `Fault: ${fault.heading}`),
    html("p", fault.message),
    ...fault.stack.map((frame, depth) => aside(`${depth ? "from" : "in"} ${frame}`)),
    fault.last_words && aside(`It printed: ${fault.last_words}`),
    fault.hint && html("p", fault.hint),
    fault.omission && aside(fault.omission),
    classed(html("table", ...rows), "calls"),
    keyTo(fault.calls),
  ];
}

/** @param {FigureTable} table */
function showFigures(table) {
  const figures = Object.assign(classed(html("div", html("table", ...rowsOf(table))), "wide figures"), { tabIndex: 0 });
  return table.rows.length ? [html("p", table.title), figures] : [];
}

/** @param {Check} check */
export const showCheck = ({ report, tables }) => [
  ...report.warnings.map(warning),
  ...report.allocators.map((allocator, index) => html(
    "section",
    html("h2", allocator.verdict),
    allocator.description && html("p", `Seen: ${allocator.description}.`),
    ...allocator.warnings.map(warning),
    ...allocator.faults.flatMap(showFault),
    ...showFigures(tables[index]),
  )),
];
