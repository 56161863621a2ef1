"use strict";

const { table, program, warnings, timelines } = JSON.parse(document.getElementById("data").textContent);

const MAP = { columns: 96, rows: 64, used: [39, 73, 109], free: [255, 159, 28] };
const PLOT = { left: 62, right: 370, top: 8, bottom: 128, box: "0 0 380 150" };

const byId = id => document.getElementById(id);
const sum = numbers => numbers.reduce((total, each) => total + each, 0);
const count = number => number.toLocaleString("en");
const peakHeap = timeline => Math.max(...timeline.curve.map(point => point.heap_bytes));

function bytes(number) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(number, 1)) / 10));
  return `${+(number / 1024 ** power).toPrecision(3)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

// Strings among the children become text, never markup.
function html(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, value));
  element.append(...children);
  return element;
}

function figure(timeline, caption, picture) {
  picture.setAttribute("role", "img");
  picture.setAttribute("aria-label", `${timeline.policy} ${caption}`);
  return html("figure", html("figcaption", html("b", timeline.policy), ` ${caption}`), picture);
}

function showTable() {
  document.title = byId("title").textContent = table.title;
  const row = (cells, kind) => html("tr", ...cells.map(cell => html(kind, cell)));
  byId("results").append(row(table.headings, "th"), ...table.rows.map(cells => row(cells, "td")));
  byId("notes").append(...[...table.notes, ...warnings.map(text => `Warning: ${text}`)].map(text => html("p", text)));
}

// Draws a snapshot's cells again at the scale that all the maps share.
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
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function plot(highest, labels, ...shapes) {
  const grid = [0, 0.5, 1].flatMap(share => {
    const y = heightOf(share, 1);
    return [
      svg("line", { x1: PLOT.left, x2: PLOT.right, y1: y, y2: y }),
      svg("text", { x: PLOT.left - 5, y: y + 4, "text-anchor": "end" }, bytes(share * highest)),
    ];
  });
  const axis = labels.map(([x, anchor, text]) => svg("text", { x, y: PLOT.bottom + 15, "text-anchor": anchor }, text));
  return svg("svg", { viewBox: PLOT.box }, ...grid, ...axis, ...shapes);
}

const heightOf = (value, highest) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * value) / highest;
const widthOf = (value, widest) => PLOT.left + ((PLOT.right - PLOT.left) * value) / widest;

function drawHoles(snapshot, powers, highest) {
  const SMALLEST = 4;
  const place = power => widthOf(power - SMALLEST, powers - SMALLEST);
  const bar = (total, power) => {
    const [x, y] = [place(power), heightOf(total, highest)];
    const tip = `${count(snapshot.hole_counts[power])} holes from ${bytes(2 ** power)} up: ${bytes(total)}`;
    const shape = { class: "free", x, y, width: place(power + 0.9) - x, height: PLOT.bottom - y };
    return svg("rect", shape, svg("title", {}, tip));
  };
  const bars = snapshot.hole_bytes.flatMap((total, power) => total === 0 ? [] : bar(total, power));
  const labels = [];
  for (let power = SMALLEST; power < powers; power += Math.ceil((powers - SMALLEST) / 6))
    labels.push([place(power), "middle", bytes(2 ** power)]);
  return plot(highest, labels, ...bars);
}

function drawCurve(timeline, now, highest) {
  const calls = timeline.curve.at(-1).call;
  const area = (field, kind) => svg("polygon", {
    class: kind,
    points: [[0, 0], ...timeline.curve.map(point => [point.call, point[field]]), [calls, 0]]
      .map(([call, value]) => `${widthOf(call, calls)},${heightOf(value, highest)}`).join(" "),
  });
  const x = widthOf(now, calls);
  const marker = svg("line", { class: "now", x1: x, x2: x, y1: PLOT.top, y2: PLOT.bottom });
  const labels = [[PLOT.left, "start", "0"], [PLOT.right, "end", `${count(calls)} calls`]];
  return plot(highest, labels, area("heap_bytes", "free"), area("live_bytes", "used"), marker);
}

// One sentence on the two heaps that differ most at this moment. Slabs have no holes in that sense.
function verdict(views) {
  const exact = views.filter(view => view.timeline.policy !== "fast").sort((a, b) => a.free - b.free);
  const [tight, loose] = [exact[0], exact.at(-1)];
  if (exact.length < 2 || tight.free === loose.free)
    return "";
  const holes = view => `${view.timeline.policy} has ${bytes(view.free)} in ${count(view.holes)} holes`;
  return `With the same blocks live, ${holes(loose)}, and ${holes(tight)}.`;
}

function showMoment(index, largestHeap) {
  const views = timelines.map(timeline => {
    const snapshot = timeline.snapshots[index];
    const point = timeline.curve.find(each => each.call === snapshot.call);
    return { timeline, snapshot, point, free: sum(snapshot.hole_bytes), holes: sum(snapshot.hole_counts) };
  });
  const cellBytes = Math.max(8, largestHeap / (MAP.columns * MAP.rows));
  const powers = Math.max(10, ...views.map(view => view.snapshot.hole_bytes.length));
  const tallestBar = Math.max(16, ...views.flatMap(view => view.snapshot.hole_bytes));
  const show = (id, draw) => byId(id).replaceChildren(...views.map(view => figure(view.timeline, ...draw(view))));

  show("maps", ({ point, snapshot }) =>
    [`${bytes(point.heap_bytes)}, ${(100 * point.free_share).toFixed(1)}% free`, drawMap(snapshot, cellBytes)]);
  show("holes", ({ free, holes, snapshot }) =>
    [`${bytes(free)} in ${count(holes)} holes`, drawHoles(snapshot, powers, tallestBar)]);
  show("curves", ({ timeline, snapshot }) => [`reaches ${bytes(peakHeap(timeline))}`, drawCurve(timeline, snapshot.call, largestHeap)]);
  byId("scale").textContent = bytes(cellBytes);
  byId("verdict").textContent = verdict(views);
  byId("when").textContent = `after call ${count(views[0].snapshot.call)}: ${bytes(views[0].point.live_bytes)} live`;
}

function showTimelines() {
  const largestHeap = Math.max(16, ...timelines.map(peakHeap));
  const live = timelines[0].snapshots.map(snapshot => timelines[0].curve.find(point => point.call === snapshot.call).live_bytes);
  const slider = byId("moment");
  slider.max = live.length - 1;
  slider.oninput = () => showMoment(slider.valueAsNumber, largestHeap);
  byId("to-peak").onclick = () => {
    slider.value = live.indexOf(Math.max(...live));
    slider.oninput();
  };
  byId("to-peak").onclick();
  byId("program").textContent = program ?? "the trace";
  byId("why").hidden = !["first-fit", "best-fit"].every(policy => timelines.some(timeline => timeline.policy === policy));
  byId("pictures").hidden = false;
}

showTable();
if (timelines.length > 0 && timelines[0].snapshots.length > 0)
  showTimelines();
