// The page of heap maps.
import { byId, bytes, count, html, readData, showTable, sum, svg } from "./page.js";
import { PLOT, area, heightOf, plot, widthOf } from "./page.js";

/** @typedef {{ call: number, live_bytes: number, heap_bytes: number, free_share: number }} Point */
/** @typedef {{ hole_counts: number[], hole_bytes: number[] }} Holes */
/** @typedef {Holes & { call: number, cell_bytes: number, cells: string }} Snapshot */
/** @typedef {{ peak_call: number, peak_heap_bytes: number }} Peaks */
/** @typedef {Peaks & { policy: string, curve: Point[], snapshots: Snapshot[] }} Timeline */
/** @typedef {{ timeline: Timeline, snapshot: Snapshot, point: Point, free: number, holes: number }} View */
/** @typedef {{ table: import("./page.js").Table, program: string | null, method: string, warnings: string[] }} Words */

const data = /** @type {Words & { timelines: Timeline[] }} */ (readData());
const timelines = data.timelines.filter(timeline => timeline.snapshots.length > 0);
const largestHeap = Math.max(16, ...timelines.map(timeline => timeline.peak_heap_bytes));

const MAP = { columns: 96, rows: 64, used: [39, 73, 109], free: [255, 159, 28] };

// Holes of 2^SMALLEST_MIDDLING bytes are no slivers.
const SMALLEST_MIDDLING = 8;

const lastCall = (/** @type {Timeline} */ timeline) => timeline.curve[timeline.curve.length - 1].call;

/** @type {(timeline: Timeline, caption: string, picture: Element) => Element} */
const figure = (timeline, caption, picture) => {
  picture.setAttribute("role", "img");
  picture.setAttribute("aria-label", `${timeline.policy} ${caption}`);
  return html("figure", html("figcaption", html("b", timeline.policy), ` ${caption}`), picture);
};

/**
 * Draws a snapshot's cells again at the scale that all the maps share.
 * @param {Snapshot} snapshot
 * @param {number} cellBytes
 */
function drawMap(snapshot, cellBytes) {
  const cells = atob(snapshot.cells);
  const canvas = Object.assign(html("canvas"), { width: MAP.columns, height: MAP.rows });
  const image = new ImageData(MAP.columns, MAP.rows);
  const ratio = cellBytes / snapshot.cell_bytes;
  for (let pixel = 0; pixel < MAP.columns * MAP.rows && pixel * ratio < cells.length; pixel++) {
    const start = pixel * ratio, end = Math.min(start + ratio, cells.length);
    let used = 0;
    for (let cell = Math.floor(start); cell < end; cell++)
      used += cells.charCodeAt(cell) * (Math.min(end, cell + 1) - Math.max(start, cell));

    // The root lifts a small share of holes to where the eye can see it.
    const free = Math.sqrt(Math.max(0, 1 - used / (end - start) / 255));
    image.data.set([...MAP.used.map((value, channel) => value + (MAP.free[channel] - value) * free), 255], 4 * pixel);
  }
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

/**
 * @param {Snapshot} snapshot
 * @param {number} powers
 * @param {number} highest
 */
function drawHoles(snapshot, powers, highest) {
  const SMALLEST = 4;
  const place = (/** @type {number} */ power) => widthOf(power - SMALLEST, powers - SMALLEST);
  const bars = snapshot.hole_bytes.flatMap((total, power) => {
    const [x, y] = [place(power), heightOf(total, highest)];
    const tip = `${count(snapshot.hole_counts[power])} holes from ${bytes(2 ** power)} up: ${bytes(total)}`;
    const shape = { class: "free", x, y, width: place(power + 0.9) - x, height: PLOT.bottom - y };
    return total === 0 ? [] : svg("rect", shape, svg("title", {}, tip));
  });
  /** @type {import("./page.js").Label[]} */
  const labels = [];
  for (let power = SMALLEST; power < powers; power += Math.ceil((powers - SMALLEST) / 6))
    labels.push([place(power), "middle", bytes(2 ** power)]);
  return plot(highest, labels, ...bars);
}

/** @param {View} view */
function drawCurve({ timeline, snapshot }) {
  const calls = lastCall(timeline);
  const x = widthOf(snapshot.call, calls);
  return plot(
    largestHeap,
    [[PLOT.left, "start", "0"], [PLOT.right, "end", `${count(calls)} calls`]],
    area("free", timeline.curve.map(point => [point.call, point.heap_bytes]), calls, largestHeap),
    area("used", timeline.curve.map(point => [point.call, point.live_bytes]), calls, largestHeap),
    svg("line", { class: "now", x1: x, x2: x, y1: PLOT.top, y2: PLOT.bottom }));
}

/**
 * One sentence on the two heaps that differ most at this moment. Slabs have no holes in that sense.
 * @param {View[]} views
 */
function verdict(views) {
  const exact = views.filter(view => view.timeline.policy !== "fast").sort((a, b) => a.free - b.free);
  const [tight, loose] = [exact[0], exact[exact.length - 1]];
  if (exact.length < 2 || tight.free === loose.free)
    return "";
  const holes = (/** @type {View} */ view) =>
    `${view.timeline.policy} has ${bytes(view.free)} in ${count(view.holes)} holes`;
  return `At this point, ${holes(loose)}, and ${holes(tight)}.`;
}

/**
 * Whether first fit has clearly more in middling holes than best fit: half as much again, and a hundredth of its heap.
 * A hole is large if it is within a factor of 2 of best fit's largest, or of an eighth of the heap.
 * @param {View[]} views
 */
function firstFitHasCutUp(views) {
  const [first, best] = ["first-fit", "best-fit"].map(policy => views.find(view => view.timeline.policy === policy));
  if (!first || !best)
    return false;
  const large = Math.max(best.snapshot.hole_bytes.length - 1, Math.floor(Math.log2(first.point.heap_bytes / 8)));
  const middling = (/** @type {View} */ view) => sum(view.snapshot.hole_bytes.slice(SMALLEST_MIDDLING, large));
  return middling(first) > 1.5 * middling(best) + first.point.heap_bytes / 100;
}

/**
 * A heap at the moment that matches one of the first heap's. Runs of a program may differ in length.
 * @param {Timeline} timeline
 * @param {number} call
 * @returns {View}
 */
function viewAt(timeline, call) {
  const [first] = timelines;
  const own = call === first.peak_call ? timeline.peak_call : (call * lastCall(timeline)) / lastCall(first);
  const snapshot = timeline.snapshots.reduce((a, b) => Math.abs(b.call - own) < Math.abs(a.call - own) ? b : a);
  const point = /** @type {Point} */ (timeline.curve.find(each => each.call === snapshot.call));
  return { timeline, snapshot, point, free: sum(snapshot.hole_bytes), holes: sum(snapshot.hole_counts) };
}

/** @param {number} index */
function showMoment(index) {
  const views = timelines.map(timeline => viewAt(timeline, timelines[0].snapshots[index].call));
  const cellBytes = Math.max(8, largestHeap / (MAP.columns * MAP.rows));
  const powers = Math.max(10, ...views.map(view => view.snapshot.hole_bytes.length));
  const tallestBar = Math.max(16, ...views.flatMap(view => view.snapshot.hole_bytes));
  /** @type {(id: string, draw: (view: View) => [string, Element]) => void} */
  const show = (id, draw) => byId(id).replaceChildren(...views.map(view => figure(view.timeline, ...draw(view))));

  show("maps", ({ point, snapshot }) =>
    [`${bytes(point.heap_bytes)}, ${(100 * point.free_share).toFixed(1)}% free`, drawMap(snapshot, cellBytes)]);
  show("holes", ({ free, holes, snapshot }) =>
    [`${bytes(free)} in ${count(holes)} holes`, drawHoles(snapshot, powers, tallestBar)]);
  show("curves", view => [`reaches ${bytes(view.timeline.peak_heap_bytes)}`, drawCurve(view)]);
  byId("scale").textContent = bytes(cellBytes);
  byId("verdict").textContent = verdict(views);
  byId("why").hidden = !firstFitHasCutUp(views);
  byId("when").textContent = `after call ${count(views[0].snapshot.call)}: ${bytes(views[0].point.live_bytes)} live`;
}

function showTimelines() {
  const { snapshots, peak_call } = timelines[0];
  const slider = /** @type {HTMLInputElement} */ (byId("moment"));
  const goToPeak = () => {
    slider.max = `${snapshots.length - 1}`;
    slider.valueAsNumber = snapshots.findIndex(snapshot => snapshot.call === peak_call);
    showMoment(slider.valueAsNumber);
  };
  slider.oninput = () => showMoment(slider.valueAsNumber);
  byId("to-peak").onclick = goToPeak;
  goToPeak();
  byId("program").textContent = data.program ?? "the trace";
  byId("method").textContent = data.method;
  byId("pictures").hidden = false;
}

document.title = byId("title").textContent = data.table.title;
showTable(data.table, data.warnings);
if (timelines.length > 0)
  showTimelines();
