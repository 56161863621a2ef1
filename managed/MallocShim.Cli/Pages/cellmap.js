// The map of a long trace's heap: a grid of cells, each shaded by how much of it is free.
import { bytes, svg } from "./page.js";
import { ink } from "./drawing.js";

/** @typedef {import("./timelines.js").CellMap} CellMap */

// The grid is 3 by 2, in squares of so many cells to a side.
const GRID = { across: 3, down: 2, finest: 32, width: 576 };
const SMALLEST_CELL_BYTES = 8;
const SHADES = 24;

/** @param {number} shade From 0 for a cell in use to SHADES for a free one. */
function colourOf(shade) {
  const channels = [1, 3, 5].map(at => {
    const [used, free] = [ink("used"), ink("free")].map(colour => parseInt(colour.slice(at, at + 2), 16));
    return Math.round(used + ((free - used) * shade) / SHADES);
  });
  return `rgb(${channels})`;
}

/**
 * A snapshot's cells are as small as its length allows. This gives the shades of cells of another size.
 * @param {CellMap} map
 * @param {number} cellBytes
 */
function shadesOf(map, cellBytes) {
  const cells = atob(map.used);
  const ratio = cellBytes / map.cell_bytes;
  return Array.from({ length: Math.ceil(map.length / cellBytes) }, (_, index) => {
    const start = index * ratio, end = Math.min(start + ratio, cells.length);
    let used = 0;
    for (let cell = Math.floor(start); cell < end; cell++)
      used += cells.charCodeAt(cell) * (Math.min(end, cell + 1) - Math.max(start, cell));

    // The root lifts a small share of holes to where the eye can see it.
    return Math.round(SHADES * Math.sqrt(Math.max(0, 1 - used / (end - start) / 255)));
  });
}

/**
 * The scale is the policy's own: its longest map fills the grid.
 * @param {import("./timelines.js").Timeline} timeline
 * @returns {(view: import("./timelines.js").View) => import("./drawing.js").Drawing}
 */
export function cellMapper(timeline) {
  const longest = Math.max(1, ...timeline.snapshots.map(snapshot => snapshot.cells?.length ?? 0));
  const fitting = Math.floor(Math.sqrt(longest / SMALLEST_CELL_BYTES / (GRID.across * GRID.down)));
  const side = Math.max(1, Math.min(GRID.finest, fitting));
  const [columns, rows] = [GRID.across * side, GRID.down * side];
  const cellBytes = Math.ceil(longest / (columns * rows));
  const [width, height] = [GRID.width, (GRID.width * rows) / columns];

  return ({ snapshot }) => {
    // One path for each shade is far smaller, and quicker to draw, than a square for each cell.
    const paths = Array.from({ length: SHADES + 1 }, () => "");
    shadesOf(/** @type {CellMap} */ (snapshot.cells), cellBytes).forEach((shade, cell) => {
      paths[shade] += `M${cell % columns} ${Math.floor(cell / columns)}h1v1h-1z`;
    });
    const cells = svg(
      "g",
      { transform: `scale(${width / columns})`, "shape-rendering": "crispEdges" },
      ...paths.flatMap((d, shade) => d ? svg("path", { d, fill: colourOf(shade) }) : []));
    const shapes = [svg("rect", { width, height, fill: ink("ground") }), cells];
    return { width, height, shapes, scale: `A cell is ${bytes(cellBytes)}.` };
  };
}
