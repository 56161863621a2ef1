// The charts of one heap: the sizes of its holes, and its size over time. Each has a scale of its own.
import { PLOT, area, bytes, heightOf, plot, svg, widthOf } from "./page.js";
import { counted, exactBytes } from "./sentences.js";
import { hasSlabs, lastCall, paddingOf } from "./timelines.js";

/** @typedef {import("./timelines.js").View} View */

const SMALLEST_POWER = 4;

/** @param {View} view */
export function drawHoles({ timeline, snapshot }) {
  const powers = Math.max(SMALLEST_POWER + 4, ...timeline.snapshots.map(each => each.hole_bytes.length));
  const labelEvery = Math.ceil((powers - SMALLEST_POWER) / 5);

  // Padding has a bar of its own, to the left of the smallest holes.
  const first = hasSlabs(timeline) ? SMALLEST_POWER - 1.5 * labelEvery : SMALLEST_POWER;
  const place = (/** @type {number} */ power) => widthOf(power - first, powers - first);
  const highest = Math.max(16, paddingOf(snapshot), ...snapshot.hole_bytes);

  /** @type {(kind: string, power: number, total: number, tip: string) => Element[]} */
  const bar = (kind, power, total, tip) => {
    const [x, y] = [place(power), Math.min(heightOf(total, highest), PLOT.bottom - 1)];
    const shape = { class: kind, x, y, width: place(power + 0.9) - x, height: PLOT.bottom - y };
    return total > 0 ? [svg("rect", shape, svg("title", {}, `${tip}: ${exactBytes(total)}`))] : [];
  };
  const bars = snapshot.hole_bytes.flatMap((total, power) =>
    bar("free", power, total, `${counted(snapshot.hole_counts[power], "hole")} from ${bytes(2 ** power)} up`));

  /** @type {import("./page.js").Label[]} */
  const labels = hasSlabs(timeline) ? [[place(first + 0.45), "middle", "padding"]] : [];
  for (let power = SMALLEST_POWER; power < powers; power += labelEvery)
    labels.push([place(power), "middle", bytes(2 ** power)]);
  return plot(highest, labels, ...bar("padding", first, paddingOf(snapshot), "Padding around slabs"), ...bars);
}

/** @param {View} view */
export function drawCurve({ timeline, snapshot }) {
  const calls = lastCall(timeline);
  const highest = Math.max(16, timeline.peak_heap_bytes);
  const x = widthOf(snapshot.call, calls);
  return plot(
    highest,
    [[PLOT.left, "start", "0"], [PLOT.right, "end", counted(calls, "call")]],
    area("free", timeline.curve.map(point => [point.call, point.heap_bytes]), calls, highest),
    area("used", timeline.curve.map(point => [point.call, point.live_bytes]), calls, highest),
    svg("line", { class: "now", x1: x, x2: x, y1: PLOT.top, y2: PLOT.bottom }));
}
