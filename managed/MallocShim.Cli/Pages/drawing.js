// What both kinds of map are drawn with, and how one is saved. A map carries its own styles, so it can stand alone.
import { html, svg } from "./page.js";

/** @typedef {{ width: number, height: number, shapes: Element[], scale: string }} Drawing */

const pageStyle = getComputedStyle(document.documentElement);

/** One of the page's colours, light or dark as the reader now prefers. */
export const ink = (/** @type {string} */ name) => pageStyle.getPropertyValue(`--${name}`).trim();

/** @type {(x: number, y: number, style: string, text: string) => Element} */
export const lettering = (x, y, style, text) =>
  svg("text", { x, y, style: `font-family: system-ui, sans-serif; ${style}` }, text);

export const asPicture = (/** @type {Drawing} */ { width, height, shapes }) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}` }, ...shapes);

/**
 * Has the browser download a drawing as an SVG file, with lines of text above it and a key below.
 * @param {string} name
 * @param {string[]} lines
 * @param {Drawing} drawing
 */
export function saveDrawing(name, lines, drawing) {
  const MARGIN = 16, LINE = 20, WIDEST_LETTER = 8;
  const key = (/** @type {number} */ x, /** @type {string} */ kind, /** @type {string} */ text) => [
    svg("rect", { x, y: 8, width: 11, height: 11, fill: ink(kind) }),
    lettering(x + 16, 18, `font-size: 12px; fill: ${ink("aside")}`, text),
  ];
  const top = LINE * lines.length + 8;
  const textWidth = WIDEST_LETTER * Math.max(drawing.scale.length + 16, ...lines.map(line => line.length));
  const [width, height] = [Math.max(drawing.width, textWidth), top + drawing.height + LINE].map(n => n + 2 * MARGIN);
  const moved = (/** @type {number} */ y, /** @type {Element[]} */ shapes) =>
    svg("g", { transform: `translate(${MARGIN} ${MARGIN + y})` }, ...shapes);
  const picture = svg(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}` },
    svg("title", {}, lines[0]),
    svg("rect", { width, height, fill: ink("paper") }),
    moved(0, lines.map((line, at) => lettering(0, 12 + LINE * at, `font-size: 14px; fill: ${ink("text")}`, line))),
    moved(top, drawing.shapes),
    moved(top + drawing.height, [...key(0, "used", "in use"), ...key(70, "free", `free. ${drawing.scale}`)]));

  const address = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(picture))}`;
  Object.assign(html("a"), { href: address, download: name }).click();
}
