// The data of the page of heap maps, and what it says about one heap at one moment.
import { sum } from "./page.js";

/** @typedef {{ call: number, live_bytes: number, heap_bytes: number }} Point */
/** @typedef {{ starts: number[], sizes: number[], slots: number[] }} BlockMap */
/** @typedef {{ length: number, cell_bytes: number, used: string }} CellMap */
/** @typedef {{ free_bytes: number, hole_counts: number[], hole_bytes: number[], largest_hole: number }} Holes */
/** @typedef {Holes & { call: number, blocks: BlockMap | null, cells: CellMap | null }} Snapshot */
/** @typedef {{ id: string | null, slot: number, size: number, alignment: number, is_new: boolean }} Operands */
/** @typedef {Operands & { function: string }} Call */
/** @typedef {{ peak_call: number, peak_heap_bytes: number }} Peaks */
/** @typedef {Peaks & { policy: string, curve: Point[], snapshots: Snapshot[], calls: Call[] }} Timeline */

/**
 * @typedef {object} View One heap at one moment.
 * @property {Timeline} timeline
 * @property {number} index The snapshot's place in the timeline.
 * @property {Snapshot} snapshot
 * @property {Point} point
 * @property {Call} call The call that came just before.
 */

/**
 * @typedef {object} Piece A block, a hole, or a row of free slots.
 * @property {number} start
 * @property {number} end
 * @property {number} holes How many holes it stands for; 0 for a live block.
 * @property {Call} [owner] The call that last gave a live block its size.
 */

export const lastCall = (/** @type {Timeline} */ timeline) => timeline.curve[timeline.curve.length - 1].call;
export const listsBlocks = (/** @type {Timeline} */ timeline) => timeline.snapshots[0].blocks !== null;

/** A slab's slots never merge, and each serves one size, so they are not holes in the sense of the other policies. */
export const hasSlabs = (/** @type {Timeline} */ timeline) => timeline.policy === "fast";

/** The free bytes that lie in no hole, but around slabs. */
export const paddingOf = (/** @type {Snapshot} */ snapshot) => snapshot.free_bytes - sum(snapshot.hole_bytes);

/** @type {(timeline: Timeline, index: number) => View} */
export const viewOf = (timeline, index) => {
  const snapshot = timeline.snapshots[index];
  const point = /** @type {Point} */ (timeline.curve.find(each => each.call === snapshot.call));
  return { timeline, index, snapshot, point, call: timeline.calls[index] };
};

/**
 * A heap at the moment that matches one of the leading heap's. Runs of a program may differ in length.
 * @param {Timeline} timeline
 * @param {Timeline} leader
 * @param {number} call
 */
export function viewMatching(timeline, leader, call) {
  const own = call === leader.peak_call ? timeline.peak_call : (call * lastCall(timeline)) / lastCall(leader);
  const distances = timeline.snapshots.map(snapshot => Math.abs(snapshot.call - own));
  return viewOf(timeline, distances.indexOf(Math.min(...distances)));
}

/**
 * The pieces of a heap that lists its blocks. Before the first call there are none.
 * @param {Timeline} timeline
 * @param {number} index
 * @returns {Piece[]}
 */
export function piecesAt(timeline, index) {
  const { starts, sizes, slots } = timeline.snapshots[index]?.blocks ?? { starts: [], sizes: [], slots: [] };
  const calls = timeline.calls.slice(0, index + 1).filter(call => call.id !== null);
  const owners = new Map(calls.map(call => [call.slot, call]));
  return slots.map((slot, at) =>
    ({ start: starts[at], end: starts[at] + sizes[at], holes: Math.max(0, -slot), owner: owners.get(slot) }));
}

/** @type {(pieces: Piece[], offset: number) => Piece | undefined} */
export const pieceHolding = (pieces, offset) => pieces.find(piece => piece.start <= offset && offset < piece.end);

/**
 * What a view's call changed: its block as it was, and then that block or the hole that it became part of.
 * @param {View} view
 * @param {Piece[]} pieces The view's own.
 */
export function changeOf({ timeline, index, call }, pieces) {
  const isOfCall = (/** @type {Piece} */ piece) => call.id !== null && piece.owner?.slot === call.slot;
  const earlier = piecesAt(timeline, index - 1);
  const before = earlier.find(isOfCall);
  const hole = before && pieceHolding(pieces, before.start);
  return { earlier, before, after: call.function === "free" && hole?.holes ? hole : pieces.find(isOfCall) };
}
