// Opens a page from its file at a phone's size, and runs a script that has a real keyboard. Events that a page makes
// itself move no focus and scroll nothing, so the keys come through Chromium's debugging pipe.
//
// Usage: node keyboard.js URL SCRIPT CHROMIUM-FLAGS...
// The script is the body of an async function, with press(key), write(text) and ask(expression). Its result is printed.
import { spawn } from "node:child_process";

const KEY_CODES = { Tab: 9, Enter: 13, End: 35, ArrowLeft: 37, ArrowRight: 39 };
const SHIFT = 8;

const [url, script, ...flags] = process.argv.slice(2);
const browser = spawn("chromium", [...flags, "--remote-debugging-pipe"], {
  stdio: ["ignore", "ignore", "ignore", "pipe", "pipe"],
});

// Each message is JSON, and ends in a zero byte.
const waiting = new Map();
let unread = "";
browser.stdio[4].setEncoding("utf8").on("data", text => {
  const messages = (unread + text).split("\0");
  unread = messages.pop();
  for (const { id, method, result, error } of messages.map(message => JSON.parse(message)))
    waiting.get(id ?? method)?.(error ? Promise.reject(new Error(error.message)) : result);
});

const awaited = key => new Promise(resolve => waiting.set(key, resolve));

function send(method, params, sessionId) {
  const id = waiting.size + 1;
  browser.stdio[3].write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
  return awaited(id);
}

const { targetId } = await send("Target.createTarget", { url: "about:blank" });
const { sessionId } = await send("Target.attachToTarget", { targetId, flatten: true });
const toPage = (method, params) => send(method, params, sessionId);

async function ask(expression) {
  const reply = await toPage("Runtime.evaluate", { expression, awaitPromise: true, returnByValue: true });
  if (reply.exceptionDetails)
    throw new Error(reply.result.description);
  return reply.result.value;
}

async function press(keys) {
  const key = keys.replace("Shift+", "");
  const event = { key, windowsVirtualKeyCode: KEY_CODES[key], modifiers: key === keys ? 0 : SHIFT };
  await toPage("Input.dispatchKeyEvent", { ...event, type: "keyDown", text: key === "Enter" ? "\r" : "" });
  await toPage("Input.dispatchKeyEvent", { ...event, type: "keyUp" });
  await ask("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))");
}

const write = text => toPage("Input.insertText", { text });

await toPage("Page.enable");
await toPage("Emulation.setFocusEmulationEnabled", { enabled: true });
await toPage("Emulation.setDeviceMetricsOverride", { width: 390, height: 700, deviceScaleFactor: 1, mobile: false });
await Promise.all([awaited("Page.loadEventFired"), toPage("Page.navigate", { url })]);
const run = new Function("press", "write", "ask", `return (async () => { ${script} })();`);
console.log(JSON.stringify(await run(press, write, ask)));
await send("Browser.close");
