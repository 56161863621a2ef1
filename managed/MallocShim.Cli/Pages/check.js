// The page of one student's check.
import { byId, readData } from "./page.js";
import { showCheck } from "./verdicts.js";

/** @type {import("./verdicts.js").Check} */
const check = readData();

document.title = byId("title").textContent = `Check of ${check.report.files.join(", ")}`;
byId("summary").textContent = check.report.summary;
byId("allocators").append(...showCheck(check));
