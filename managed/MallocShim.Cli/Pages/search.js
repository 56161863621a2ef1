// The search of a profile's page. It takes whatever the page prints: a name, a file, a line, or a whole call site.
import { sum } from "./page.js";

/** @typedef {import("./flamegraph.js").Call} Call */

/** All the ways in which the page writes a function. */
const spellings = (/** @type {Call} */ { label: { name, short, files, lines } }) =>
  [name, short, files, ...lines.map(line => `${short ?? name} (${line})`)].join("\n").toLowerCase();

/**
 * The calls that match. In `f < g`, it is those of `f` whose caller is `g`.
 * @param {Call[]} calls
 * @param {string} wanted In lower case.
 */
export function callsMatching(calls, wanted) {
  const terms = wanted.split(" < ").map(term => term.trim());
  /** @type {(call: Call | undefined, term: number) => boolean} */
  const matchesFrom = (call, term) => term === terms.length
    || (call?.caller !== undefined && spellings(call).includes(terms[term]) && matchesFrom(call.caller, term + 1));
  return new Set(wanted === "" ? [] : calls.filter(call => matchesFrom(call, 0)));
}

/**
 * The matches that lie under no other, largest first. Each stack that matches passes through exactly one of them.
 * @param {Call} root
 * @param {Set<Call>} matches
 */
export function outermost(root, matches) {
  const rows = [root.callees];
  while (rows[rows.length - 1].length > 0)
    rows.push(rows[rows.length - 1].flatMap(call => matches.has(call) ? [] : call.callees));
  return rows.flat().filter(call => matches.has(call)).sort((a, b) => b.bytes - a.bytes);
}

/**
 * The bytes of the calls that were found; or those of the one source line that is asked for, if it has fewer.
 * @param {Call[]} found
 * @param {Record<string, number>} bytesByLine
 * @param {string} wanted
 */
export function bytesFound(found, bytesByLine, wanted) {
  const ofCalls = sum(found.map(call => call.bytes));
  const isAskedFor = (/** @type {string} */ line) => wanted === line || wanted.includes(`(${line})`);
  const ofLine = Object.entries(bytesByLine).find(([line]) => isAskedFor(line.toLowerCase()))?.[1];
  return ofLine === undefined || (wanted.includes(" < ") && Math.abs(ofCalls) < Math.abs(ofLine)) ? ofCalls : ofLine;
}
