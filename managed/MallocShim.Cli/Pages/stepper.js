// The controls that choose a moment: the slider, the buttons, the arrow keys and the page's address.
import { byId, count } from "./page.js";

/**
 * All controls go through one function, so none can disagree with the pictures. The address keeps the call, for the
 * browser's Back and for links.
 * @param {number[]} calls The call of each moment.
 * @param {number} peak The moment to start at.
 * @param {(moment: number) => void} show
 */
export function startStepper(calls, peak, show) {
  const slider = /** @type {HTMLInputElement} */ (byId("moment"));
  const last = calls.length - 1;
  let current = peak;

  /** @type {Record<string, () => number>} */
  const targets = {
    "to-first": () => 0,
    "to-previous": () => Math.max(current - 1, 0),
    "to-next": () => Math.min(current + 1, last),
    "to-last": () => last,
    "to-peak": () => peak,
  };

  /** @param {number} moment */
  const goTo = moment => {
    slider.valueAsNumber = current = moment;
    slider.setAttribute("aria-valuetext", `Call ${count(calls[moment])} of ${count(calls[last])}`);
    byId("nearest").textContent = "";
    show(moment);
    // A button that was truly disabled would lose the keyboard's focus.
    for (const [id, target] of Object.entries(targets))
      byId(id).setAttribute("aria-disabled", `${target() === moment}`);
    history.replaceState(null, "", `#call-${calls[moment]}`);
  };
  const followAddress = () => {
    const named = Number(/^#call-(\d{1,15})$/.exec(location.hash)?.[1] ?? calls[peak]);
    const distances = calls.map(call => Math.abs(call - named));
    goTo(distances.indexOf(Math.min(...distances)));
    if (calls[current] !== named)
      byId("nearest").textContent = `The page has no picture of call ${count(named)}. This is the nearest one.`;
  };

  slider.max = `${last}`;
  slider.oninput = () => goTo(slider.valueAsNumber);
  for (const [id, target] of Object.entries(targets))
    byId(id).onclick = () => goTo(target());
  addEventListener("keydown", event => {
    const target = { ArrowLeft: targets["to-previous"], ArrowRight: targets["to-next"] }[event.key];
    // A table that is wider than the screen needs the keys to scroll.
    const isInTable = event.target instanceof Element && event.target.closest(".wide") !== null;
    if (target && !isInTable && !(event.altKey || event.ctrlKey || event.metaKey || event.shiftKey)) {
      event.preventDefault();
      goTo(target());
    }
  });
  addEventListener("hashchange", followAddress);
  followAddress();
}
