// The page of a class: a table, in which each name leads to that student's report below it.
import { byId, classed, html, readData } from "./page.js";
import { showCheck } from "./verdicts.js";

/** @typedef {import("./verdicts.js").Check} StudentCheck */
/** @typedef {{ name: string, message: string, compiler_output: string | null, check: StudentCheck | null }} Student */

/** @type {{ folder: string, summary: string, table: import("./page.js").Table, students: Student[] }} */
const { folder, summary, table, students } = readData();

/** @type {(text: string, id: string) => HTMLElement} */
const link = (text, id) => Object.assign(html("a", text), { href: `#${id}` });

/** @type {(cells: string[], index: number) => HTMLElement} */
function studentRow(cells, index) {
  const row = classed(html("tr", ...cells.map((cell, column) => {
    const element = html("td", column === 0 ? link(cell, `student-${index}`) : cell);
    element.dataset.label = table.headings[column];
    return element;
  })), cells[1] === "pass" ? "" : "failed");
  return Object.assign(row, { id: `row-${index}` });
}

/** @type {(student: Student, index: number) => HTMLElement} */
const studentReport = ({ name, message, compiler_output, check }, index) => Object.assign(html(
  "article",
  html("h1", name),
  html("p", link("Back to the table", `row-${index}`)),
  html("p", check ? `${check.report.files.join(", ")}. ${check.report.summary}` : message),
  compiler_output ? html("pre", compiler_output) : "",
  ...check ? showCheck(check) : [],
), { id: `student-${index}` });

document.title = byId("title").textContent = `Check of ${folder}`;
byId("summary").textContent = summary;
byId("students").append(html("tr", ...table.headings.map(text => html("th", text))), ...table.rows.map(studentRow));
byId("note").textContent = table.notes.join(" ");
byId("reports").append(...students.map(studentReport));
