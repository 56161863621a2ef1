// What every page uses: its data, its table, and plots of bytes.

/** @typedef {{ title: string, headings: string[], rows: string[][], notes: string[], text_column: number }} Table */
/** @typedef {[x: number, anchor: string, text: string]} Label */

export const PLOT = { left: 62, right: 370, top: 8, bottom: 128, box: "0 0 380 150" };

export const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
export const readData = () => JSON.parse(byId("data").textContent ?? "");
export const sum = (/** @type {number[]} */ numbers) => numbers.reduce((total, each) => total + each, 0);
export const count = (/** @type {number} */ number) => number.toLocaleString("en");

/**
 * @param {number} number
 * @param {number} [like] The size that chooses the unit.
 */
export function bytes(number, like = number) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(Math.abs(like), 1)) / 10));
  const figure = number / 1024 ** power;
  const rounded = Math.abs(figure) < 1000 ? +figure.toPrecision(3) : Math.round(figure);
  return `${count(rounded)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/**
 * Strings among the children become text, never markup.
 * @template {keyof HTMLElementTagNameMap} Name
 * @param {Name} name
 * @param {(Node | string)[]} children
 */
export function html(name, ...children) {
  const element = document.createElement(name);
  element.append(...children);
  return element;
}

/** @type {(element: HTMLElement, className: string) => HTMLElement} */
export const classed = (element, className) => Object.assign(element, { className });

/** @type {(name: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => Element} */
export const svg = (name, attributes, ...children) => {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, `${value}`));
  element.append(...children);
  return element;
};

/** @param {Table} table */
export function rowsOf(table) {
  /** @type {(cells: string[], kind: "th" | "td") => Node} */
  const row = (cells, kind) => html("tr", ...cells.map((text, column) => {
    const cell = classed(html(kind, text), column === table.text_column ? "words" : "");
    cell.dataset.heading = table.headings[column];
    return cell;
  }));
  return [row(table.headings, "th"), ...table.rows.map(cells => row(cells, "td"))];
}

/** @type {(table: Table, warnings: string[]) => void} */
export const showTable = (table, warnings) => {
  byId("results").replaceChildren(...rowsOf(table));
  const notes = [...table.notes, ...warnings.map(text => `Warning: ${text}`)];
  byId("notes").replaceChildren(...notes.map(text => html("p", text)));
};

/**
 * A browser takes what lies under a sticky bar to be in view, and so does not scroll when the focus goes there.
 * @param {HTMLElement} bar
 */
export function keepFocusBelow(bar) {
  const MARGIN = 8;
  addEventListener("focusin", ({ target }) => requestAnimationFrame(() => {
    if (!(target instanceof Element) || bar.compareDocumentPosition(target) !== Node.DOCUMENT_POSITION_FOLLOWING)
      return;
    const hidden = bar.getBoundingClientRect().bottom - target.getBoundingClientRect().top;
    if (hidden > 0)
      scrollBy(0, -hidden - MARGIN);
  }));
}

/** @type {(value: number, highest: number) => number} */
export const heightOf = (value, highest) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * value) / highest;

/** @type {(value: number, widest: number) => number} */
export const widthOf = (value, widest) => PLOT.left + ((PLOT.right - PLOT.left) * value) / widest;

/** @type {(highest: number, labels: Label[], ...shapes: Element[]) => Element} */
export const plot = (highest, labels, ...shapes) => {
  const grid = [0, 0.5, 1].flatMap(share => {
    const y = heightOf(share, 1);
    return [
      svg("line", { x1: PLOT.left, x2: PLOT.right, y1: y, y2: y }),
      svg("text", { x: PLOT.left - 5, y: y + 4, "text-anchor": "end" }, bytes(share * highest)),
    ];
  });
  const axis = labels.map(([x, anchor, text]) => svg("text", { x, y: PLOT.bottom + 15, "text-anchor": anchor }, text));
  return svg("svg", { viewBox: PLOT.box }, ...grid, ...axis, ...shapes);
};

/**
 * The area under points of a time and bytes, which start from nothing.
 * @type {(kind: string, points: number[][], end: number, highest: number) => Element}
 */
export const area = (kind, points, end, highest) => svg("polygon", {
  class: kind,
  points: [[0, 0], ...points, [end, 0]].map(([x, y]) => `${widthOf(x, end)},${heightOf(y, highest)}`).join(" "),
});
