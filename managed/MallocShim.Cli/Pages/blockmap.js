// The map of a short trace's heap, with a box for each block.
import { count, svg } from "./page.js";
import { ink, lettering } from "./drawing.js";
import { counted, exactBytes, inOneUnit } from "./sentences.js";
import { changeOf, piecesAt } from "./timelines.js";

/** @typedef {import("./timelines.js").Piece} Piece */
/** @typedef {import("./timelines.js").Timeline} Timeline */

const BOX = { narrowest: 64, height: 42, gap: 3, rowHeight: 64, digitWidth: 9 };

// Blocks are dark and holes are light on either page, so their letters never change.
const LETTERS = { onUsed: "#ffffff", onFree: "#1b1f24" };

// The share of a map that goes by bytes is at least this. The rest is what small boxes need for their labels.
const LEAST_SHARE_TO_SCALE = 1 / 3;

/**
 * Gives each offset at which a piece ever starts or ends a distance along the rows. There is one such layout for all
 * the calls and heaps, so a block stays where it is from one call to the next, and equal heaps have equal lengths.
 * @param {Timeline[]} timelines
 * @param {number} rowWidth
 */
function layOut(timelines, rowWidth) {
  /** @type {Map<number, number>} */
  const nearestStartByEnd = new Map();
  const starts = new Set([0]);
  const pieces = timelines.flatMap(timeline => timeline.snapshots.flatMap((_, index) => piecesAt(timeline, index)));
  for (const { start, end } of pieces) {
    nearestStartByEnd.set(end, Math.max(start, nearestStartByEnd.get(end) ?? 0));
    starts.add(start);
  }
  const offsets = [...new Set([...starts, ...nearestStartByEnd.keys()])].sort((a, b) => a - b);
  const span = offsets[offsets.length - 1];
  const longestLabel = Math.max(...timelines.flatMap(each => each.calls).map(call => `#${call.id ?? ""}`.length));
  const narrowest = Math.min(rowWidth, Math.max(BOX.narrowest, BOX.digitWidth * (longestLabel + 1)));

  /** @param {number} widthToScale */
  const place = widthToScale => {
    const places = new Map([[0, 0]]);
    let length = 0;
    for (let at = 1; at < offsets.length; at++) {
      length += (widthToScale * (offsets[at] - offsets[at - 1])) / span;
      const start = places.get(nearestStartByEnd.get(offsets[at]) ?? -1);
      length = Math.max(length, start === undefined ? 0 : start + narrowest);

      // A box starts only where its label fits in the row.
      if (starts.has(offsets[at]) && length % rowWidth > rowWidth - narrowest)
        length = rowWidth * Math.ceil(length / rowWidth);
      places.set(offsets[at], length);
    }
    return { places, length };
  };

  // Bisection finds the largest scale that fits the rows.
  const rows = Math.max(1, Math.ceil(place(0).length / (1 - LEAST_SHARE_TO_SCALE) / rowWidth));
  let [fits, tooWide] = [0, rows * rowWidth];
  while (tooWide - fits > 0.5) {
    const middle = (fits + tooWide) / 2;
    [fits, tooWide] = place(middle).length <= rows * rowWidth ? [middle, tooWide] : [fits, middle];
  }
  return place(fits).places;
}

/** @param {Piece} piece */
function labelsOf({ start, end, holes, owner }) {
  const where = `${exactBytes(end - start)} at ${count(start)}`;
  if (owner) {
    const [asked, taken] = inOneUnit(owner.size, end - start);
    const tip = `Block ${owner.id} asked for ${asked}, and takes ${taken} at ${count(start)}`;
    return { name: `#${owner.id}`, size: exactBytes(owner.size), tip };
  }
  const tip = holes === 1 ? `A hole of ${where}` : `${counted(holes, "free slot")}: ${where}`;
  return { name: holes === 1 ? "free" : `${holes} ×`, size: exactBytes((end - start) / holes), tip };
}

/**
 * A piece that passes the end of a row goes on in the next, and arrows join its parts. The first has its labels.
 * @param {Piece} piece
 * @param {number[]} ends Its distances along the rows.
 * @param {number} rowWidth
 * @param {boolean} isChanged
 */
function drawPiece(piece, [from, to], rowWidth, isChanged) {
  const outline = { stroke: isChanged ? ink("changed") : "none", "stroke-width": BOX.gap };
  /** @type {{ x: number, y: number, width: number, height: number, rx: number }[]} */
  const parts = [];
  for (let row = Math.floor(from / rowWidth); row * rowWidth < to; row++) {
    const x = Math.max(from - row * rowWidth, 0);
    const width = Math.max(Math.min(to - row * rowWidth, rowWidth) - x - BOX.gap, 1);
    parts.push({ x: x + BOX.gap / 2, y: row * BOX.rowHeight + BOX.gap, width, height: BOX.height, rx: 4 });
  }

  const [{ x, y, width }] = parts;
  const { name, size, tip } = labelsOf(piece);
  const fill = piece.owner ? LETTERS.onUsed : LETTERS.onFree;
  const centred = `text-anchor: middle; fill: ${fill}`;
  /** @type {(left: number, top: number) => Element} */
  const arrow = (left, top) =>
    svg("path", { class: "arrow", d: `M${left} ${top + BOX.height / 2 - 6}l6 6l-6 6z`, fill });
  const arrows = parts.slice(1).flatMap((part, before) =>
    [arrow(parts[before].x + parts[before].width - 8, parts[before].y), arrow(part.x + 2, part.y)]);
  return svg(
    "g",
    { class: `piece${isChanged ? " changed" : ""}` },
    svg("title", {}, tip),
    ...parts.map(part => svg("rect", { ...part, ...outline, fill: ink(piece.owner ? "used" : "free") })),
    ...arrows,
    lettering(x + width / 2, y + 18, `${centred}; font-size: 13px; font-weight: 600`, name),
    lettering(x + width / 2, y + 34, `${centred}; font-size: 11.5px`, size),
    lettering(x, y + BOX.height + 13, `font-size: 10px; fill: ${ink("aside")}`, count(piece.start)));
}

/**
 * @param {Timeline} timeline
 * @param {Timeline[]} onOneScale It and the others that share its layout.
 * @param {number} width In pixels, so that labels have the same size on every screen.
 * @returns {(view: import("./timelines.js").View) => import("./drawing.js").Drawing}
 */
export function blockMapper(timeline, onOneScale, width) {
  const places = layOut(onOneScale, width);
  const ends = timeline.snapshots.map((_, index) => piecesAt(timeline, index).at(-1)?.end ?? 0);
  const rows = Math.max(1, Math.ceil((places.get(Math.max(...ends)) ?? 0) / width));
  const ground = (/** @type {number} */ row) =>
    svg("rect", { y: row * BOX.rowHeight + BOX.gap, width, height: BOX.height, rx: 4, fill: ink("ground") });
  return view => {
    const pieces = piecesAt(timeline, view.index);
    const { after } = changeOf(view, pieces);
    const boxes = pieces.map(piece =>
      drawPiece(piece, [piece.start, piece.end].map(offset => places.get(offset) ?? 0), width, piece === after));
    const shapes = [...Array.from({ length: rows }, (_, row) => ground(row)), ...boxes];
    return { width, height: rows * BOX.rowHeight, shapes, scale: "Small blocks are drawn wider than their share." };
  };
}
