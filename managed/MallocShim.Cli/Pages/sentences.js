// What the page of heap maps says in words. Each sentence is worked out from the figures of its moment.
import { bytes, count, sum } from "./page.js";
import { changeOf, hasSlabs, lastCall, paddingOf, pieceHolding, piecesAt, viewOf } from "./timelines.js";

/** @typedef {import("./timelines.js").View} View */

/**
 * The sizes of one sentence, all in the unit of the smallest. Small ones are given to the byte, so that a reader can
 * add them up, and so are any that would be rounded to the same words.
 * @param {number[]} sizes
 */
export function inOneUnit(...sizes) {
  const least = Math.min(...sizes.filter(size => size > 0));
  const rounded = sizes.map(size => bytes(size, least));
  const isExact = least < 100_000 || least === Infinity || new Set(rounded).size < new Set(sizes).size;
  return isExact ? sizes.map(size => `${count(size)} B`) : rounded;
}

export const exactBytes = (/** @type {number} */ size) => inOneUnit(size)[0];

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

const listed = (/** @type {string[]} */ names) => new Intl.ListFormat("en").format(names);

/** @param {import("./timelines.js").Call} call */
function callInWords({ function: name, id, size, alignment, is_new }) {
  if (id === null)
    return name === "free" ? "free names no live block, and does nothing" : `${name} failed when it was recorded`;
  if (name === "free")
    return `free(block ${id})`;
  if (name === "realloc")
    return is_new ? `realloc(NULL, ${size}) gives block ${id}` : `realloc(block ${id}, ${size})`;
  const before = name === "calloc" ? "1, " : name === "aligned_alloc" ? `${alignment}, ` : "";
  return `${name}(${before}${size}) gives block ${id}`;
}

export const nameCall = (/** @type {View} */ { timeline, snapshot, call }) =>
  `Call ${count(snapshot.call)} of ${count(lastCall(timeline))}: ${callInWords(call)}`;

/** @param {View} view */
export function describeHeap({ point, snapshot }) {
  const share = (100 * snapshot.free_bytes / Math.max(point.heap_bytes, 1)).toFixed(1);
  const [heap, free] = inOneUnit(point.heap_bytes, snapshot.free_bytes);
  return `${heap}, of which ${free} free (${share}%)`;
}

export const describeHoles = (/** @type {View} */ { snapshot }) =>
  `${exactBytes(snapshot.free_bytes)} free in ${counted(sum(snapshot.hole_counts), "hole")}`
  + (paddingOf(snapshot) > 0 ? " and padding" : "");

/**
 * What the call did to a heap that lists its blocks.
 * @param {View} view
 */
export function describeChange(view) {
  const { timeline, index, point, call } = view;
  const { earlier, before, after } = changeOf(view, piecesAt(timeline, index));
  const growth = point.heap_bytes - (index > 0 ? viewOf(timeline, index - 1).point.heap_bytes : 0);
  const block = `Block ${call.id}`;
  if (call.id === null || (call.function === "free" && !before))
    return "Nothing changes.";
  if (growth !== 0) {
    const result = call.function === "free" ? " is freed." : after ? ` is at ${count(after.start)}.` : " is refused.";
    return `The heap ${growth > 0 ? "grows" : "shrinks"} by ${exactBytes(Math.abs(growth))}. ${block}${result}`;
  }
  if (call.function === "free") {
    if (!before || !after || hasSlabs(timeline))
      return `${block} is freed.`;
    const neighbours = Number(after.start < before.start) + Number(after.end > before.end);
    const verb = ["becomes", "merges with its free neighbour into", "merges with both neighbours into"][neighbours];
    return `${block} ${verb} a hole of ${exactBytes(after.end - after.start)}.`;
  }
  if (!after)
    return `${block} is refused: this machine has no memory for it.`;
  if (before)
    return `${block} ${before.start === after.start ? "stays at" : "moves to"} ${count(after.start)}.`;

  const hole = pieceHolding(earlier, after.start);
  if (!hole?.holes || hasSlabs(timeline))
    return `${block} is at ${count(after.start)}.`;
  const [taken, held] = inOneUnit(after.end - after.start, hole.end - hole.start);
  return `${block} takes ${taken === held ? "all" : taken} of the hole of ${held} at ${count(hole.start)}.`;
}

/**
 * Names the policies at the two ends of a measure.
 * @param {View[]} views
 * @param {string} subject
 * @param {(view: View) => number} measure
 */
function contrast(views, subject, measure) {
  const [most, least] = [Math.max, Math.min].map(pick => pick(...views.map(measure)));
  const [mostInWords, leastInWords] = inOneUnit(most, least);
  const under = (/** @type {number} */ size) => {
    const names = views.filter(view => measure(view) === size).map(view => view.timeline.policy);
    return `${size === most ? mostInWords : leastInWords} under ${names.length > 1 ? "each of " : ""}${listed(names)}`;
  };
  return `${subject} ${under(most)}${most === least ? "" : `, but ${under(least)}`}.`;
}

/**
 * Compares the heaps whose holes are of one kind.
 * @param {View[]} views
 */
export function verdict(views) {
  const alike = views.filter(view => !hasSlabs(view.timeline));
  if (alike.length < 2)
    return "";
  if (alike.every(view => view.snapshot.free_bytes === 0))
    return `There is no hole under ${listed(alike.map(view => view.timeline.policy))}.`;
  return `${contrast(alike, "Holes add up to", view => view.snapshot.free_bytes)} `
    + contrast(alike, "The largest hole has", view => view.snapshot.largest_hole);
}
