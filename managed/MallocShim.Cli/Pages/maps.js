// The page of heap maps. Its parts are built once, and each is a function that shows a moment.
import { byId, classed, html, keepFocusBelow, readData, showTable } from "./page.js";
import { blockMapper } from "./blockmap.js";
import { cellMapper } from "./cellmap.js";
import { drawCurve, drawHoles } from "./charts.js";
import { asPicture, saveDrawing } from "./drawing.js";
import { describeChange, describeHeap, describeHoles, inOneUnit, nameCall, verdict } from "./sentences.js";
import { startStepper } from "./stepper.js";
import { hasSlabs, lastCall, listsBlocks, viewMatching } from "./timelines.js";

/** @typedef {import("./timelines.js").Timeline} Timeline */
/** @typedef {import("./timelines.js").View} View */
/** @typedef {{ table: import("./page.js").Table, program: string | null, method: string, warnings: string[] }} Words */
/** @typedef {{ row: number, column: number, word: string }} Mark */
/** @typedef {(moment: number) => void} Part */

const data = /** @type {Words & { marks: Mark[], timelines: Timeline[] }} */ (readData());
const timelines = data.timelines.filter(timeline => timeline.snapshots.length > 0);

/**
 * Shows one text for each moment. The others lie unseen in the same place, so that it always has the height of the
 * tallest, and nothing below it moves.
 * @param {HTMLElement} place
 * @param {string[]} texts
 * @returns {Part}
 */
function steadyText(place, texts) {
  const shown = html("span");
  place.classList.add("steady");
  place.replaceChildren(shown, ...[...new Set(texts)].map(text => html("span", text)));
  return moment => shown.replaceChildren(texts[moment]);
}

/**
 * Adds one policy's figure to a section.
 * @param {string} section
 * @param {View[]} views The policy's view at each moment.
 * @param {(view: View) => string} describe
 * @param {(view: View) => Element} draw
 * @returns {{ figure: HTMLElement, heading: HTMLElement, show: Part }}
 */
function addFigure(section, views, describe, draw) {
  const { policy } = views[0].timeline;
  const [heading, caption, frame] = [html("div", html("b", policy)), html("div"), html("div")];
  const figure = html("figure", html("figcaption", heading, caption), frame);
  const showCaption = steadyText(caption, views.map(describe));
  heading.className = "heading";
  frame.setAttribute("role", "img");
  byId(section).append(figure);

  /** @type {Part} */
  const show = moment => {
    showCaption(moment);
    frame.setAttribute("aria-label", `${policy}: ${describe(views[moment])}`);
    frame.replaceChildren(draw(views[moment]));
  };
  return { figure, heading, show };
}

/**
 * @param {View[]} views
 * @param {number} width
 * @returns {Part}
 */
function addMap(views, width) {
  const { timeline } = views[0];
  const hasBlocks = listsBlocks(timeline);
  // A heap with slabs starts out far larger, and on its scale the others would have no shape.
  const onOneScale = timelines.filter(other => listsBlocks(other) && hasSlabs(other) === hasSlabs(timeline));
  const draw = hasBlocks ? blockMapper(timeline, onOneScale, width) : cellMapper(timeline);
  const { figure, heading, show } = addFigure("maps", views, describeHeap, view => asPicture(draw(view)));
  const save = Object.assign(html("button", "Save as SVG"), { type: "button", className: "save" });
  const note = Object.assign(html("div"), { className: "note aside" });
  const { scale } = draw(views[0]);
  const showNote = steadyText(note, views.map(view => hasBlocks ? describeChange(view) : scale));
  heading.append(save);
  figure.append(note);
  figure.classList.toggle("blocks", hasBlocks);
  byId(hasBlocks ? "block-legend" : "cell-legend").hidden = false;

  return moment => {
    const view = views[moment];
    const lines = [`${timeline.policy}: ${describeHeap(view)}`, nameCall(view)];
    show(moment);
    showNote(moment);
    save.onclick = () => saveDrawing(`${timeline.policy}-call-${view.snapshot.call}.svg`, lines, draw(view));
  };
}

/**
 * @param {View[][]} viewsByPolicy
 * @param {number} width
 * @returns {Part[]}
 */
function buildParts(viewsByPolicy, width) {
  const [leading] = viewsByPolicy;
  const areAlike = timelines.every(timeline => lastCall(timeline) === lastCall(timelines[0]));
  const whose = areAlike ? "" : ` (in the run under ${timelines[0].policy})`;
  const reach = (/** @type {View} */ { timeline, point }) => {
    const [peak, live] = inOneUnit(timeline.peak_heap_bytes, point.live_bytes);
    return `reaches ${peak}; ${live} live now`;
  };
  ["maps", "holes", "curves"].forEach(section => byId(section).replaceChildren());
  return [
    steadyText(byId("when"), leading.map(view => nameCall(view) + whose)),
    steadyText(byId("verdict"), leading.map((_, moment) => verdict(viewsByPolicy.map(views => views[moment])))),
    ...viewsByPolicy.flatMap(views => [
      addMap(views, width),
      addFigure("holes", views, describeHoles, drawHoles).show,
      addFigure("curves", views, reach, drawCurve).show,
    ]),
  ];
}

function showTimelines() {
  byId("program").textContent = data.program ?? "the trace";
  byId("method").textContent = data.method;
  byId("pictures").hidden = false;

  const [leader] = timelines;
  const calls = leader.snapshots.map(snapshot => snapshot.call);
  const viewsByPolicy = timelines.map(timeline => calls.map(call => viewMatching(timeline, leader, call)));
  /** @type {Part[]} */
  let parts = [];
  let [builtWidth, shownMoment] = [0, 0];

  /** @type {Part} */
  const show = moment => {
    // Rows of blocks are laid out for one width. A page that is not on a screen has none.
    const width = byId("maps").clientWidth || 800;
    if (width !== builtWidth)
      parts = buildParts(viewsByPolicy, width);
    [builtWidth, shownMoment] = [width, moment];
    parts.forEach(part => part(moment));
  };
  addEventListener("resize", () => show(shownMoment));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => show(shownMoment));
  startStepper(calls, Math.max(0, calls.indexOf(leader.peak_call)), show);
}

/** @param {Mark} mark */
function markBest({ row, column, word }) {
  const cells = byId("results").children[row + 1].children;
  cells[0].append(" ", classed(html("span", word), "mark"));
  cells[column].classList.add("best");
}

document.title = byId("title").textContent = data.table.title;
showTable(data.table, data.warnings);
data.marks.forEach(markBest);
keepFocusBelow(byId("controls"));
if (timelines.length > 0)
  showTimelines();
