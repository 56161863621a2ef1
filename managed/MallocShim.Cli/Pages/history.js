// The chart of a process's memory over time.
import { PLOT, area, plot, svg, widthOf } from "./page.js";

/** @typedef {{ milliseconds: number, live_bytes: number, resident_bytes: number }} Point */

/**
 * @param {Point[]} points
 * @param {number | null} base The time of the earlier profile, in a growth.
 */
export function drawHistory(points, base) {
  const end = Math.max(1, base ?? 0, ...points.map(point => point.milliseconds));
  const highest = Math.max(16, ...points.flatMap(point => [point.live_bytes, point.resident_bytes]));
  const x = widthOf(base ?? 0, end);
  const isLate = (base ?? 0) > end / 2;
  const mark = base === null ? [] : [
    svg("line", { class: "now", x1: x, x2: x, y1: 0, y2: PLOT.bottom }),
    svg("text", { x: x + (isLate ? -3 : 3), y: PLOT.top - 1, "text-anchor": isLate ? "end" : "start" }, "base"),
  ];
  return plot(
    highest,
    [[PLOT.left, "start", "0"], [PLOT.right, "end", `${+(end / 1000).toPrecision(3)} s`]],
    area("rest", points.map(point => [point.milliseconds, point.resident_bytes]), end, highest),
    area("used", points.map(point => [point.milliseconds, point.live_bytes]), end, highest),
    ...mark);
}
