// Where a process's resident memory is: one bar, and a legend with the figures.
import { byId, bytes, html, sum } from "./page.js";

/** @typedef {"live" | "rounding" | "pinned" | "kept" | "tables" | "outside"} Part */
/** @typedef {Record<`${Part}_bytes` | "bytes", number | null>} Census */

/** @type {[Part, string][]} */
const PARTS = [
  ["live", "live: asked for, and not yet freed"],
  ["rounding", "rounding and headers"],
  ["pinned", "free, but pinned by neighbours"],
  ["kept", "free, and kept for reuse"],
  ["tables", "MallocShim's tables"],
  ["outside", "outside the heap"],
];

/** @param {Census} census */
export function showResident(census) {
  // What is outside the heap is unknown without the kernel's figure.
  const parts = PARTS.filter(([part]) => census[`${part}_bytes`] !== null)
    .map(([part, name]) => ({ colour: `var(--${part})`, name, amount: census[`${part}_bytes`] ?? 0 }));
  const total = Math.max(1, sum(parts.map(part => part.amount)));
  byId("resident").hidden = false;
  byId("resident-title").textContent =
    census.bytes === null ? `The heap's resident memory: ${bytes(total)}` : `Resident memory: ${bytes(census.bytes)}`;
  for (const { colour, name, amount } of parts) {
    const piece = Object.assign(html("span"), { title: `${bytes(amount)} ${name}` });
    const key = Object.assign(html("span"), { className: "key" });
    piece.style.background = key.style.background = colour;
    piece.style.width = `${(100 * amount) / total}%`;
    byId("split").append(piece);
    const share = `${Math.round((100 * amount) / total)}%`;
    byId("legend").append(html("li", key, html("b", bytes(amount)), html("span", share), html("span", name)));
  }
}
