// Where a process's resident memory is: one bar, and a legend with the report's figures.
import { byId, html, sum } from "./page.js";

/** @typedef {{ table: import("./page.js").Table, bytes: number[] }} Split */

/** @param {Split} split */
export function showResident({ table, bytes: amounts }) {
  const total = Math.max(1, sum(amounts));
  byId("resident").hidden = false;
  byId("resident-title").textContent = table.title;
  table.rows.forEach(([figure, share, name], part) => {
    const piece = Object.assign(html("span"), { title: `${figure} ${name}` });
    const key = Object.assign(html("span"), { className: "key" });
    piece.style.background = key.style.background = `var(--part-${part})`;
    piece.style.width = `${(100 * amounts[part]) / total}%`;
    byId("split").append(piece);
    byId("legend").append(html("li", key, html("b", figure), html("span", share), html("span", name)));
  });
}
