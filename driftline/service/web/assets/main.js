// Asks the service for what is on screen, and says so when it no longer answers.

import { showDevice } from "./detail.js";
import { addressOf, byId, showNotes, write } from "./dom.js";
import { clock } from "./format.js";
import { showFused } from "./fused.js";
import { showDevices, showOverview } from "./lists.js";

const PATIENCE_MS = 5000;
const filters = { search: "", stream: "", status: "", page: 0 };
const failures = new Map();
let lastHeard = null;
let ready = true;
let shown = null;

function chosen() {
  const address = new URLSearchParams(location.hash.slice(1));
  if (!address.has("stream")) return null;
  return { stream: address.get("stream"), device: address.get("device") ?? "" };
}

async function ask(route, query = {}) {
  // Built from its parts, since fetch refuses an address that holds a user and password.
  const url = new URL(`page/${route}`, location.origin + location.pathname);
  url.search = new URLSearchParams(query);
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw Object.assign(new Error(response.statusText), { code: response.status });
  return response.json();
}

function showLink() {
  const [failure] = failures.values();
  let [status, label, alert] = ["tracking", "Live", ""];
  if (failure) {
    const cause = failure.code === 401 ? "The service refuses the token." : "Lost the service.";
    const since = lastHeard ? ` What you see is from ${clock(lastHeard)}.` : "";
    [status, label, alert] = ["failed", "Offline", `${cause}${since} Trying again.`];
  } else if (!ready) {
    alert = "The service is not subscribed to its broker, or cannot write its state file.";
    [status, label] = ["unexcited", "Not ready"];
  }
  document.body.classList.toggle("lost", Boolean(failure));
  byId("link").dataset.status = status;
  write(byId("link"), label);
  write(byId("alert"), alert);
  byId("alert").hidden = !alert;
}

// Repeats `load` and `show`. The function returned starts afresh, and drops any late answer.
function poll(milliseconds, load, show) {
  let [timer, latest] = [0, 0];
  async function refresh() {
    clearTimeout(timer);
    const turn = ++latest;
    if (document.hidden) return;
    const { answer, error } = await load().then((answer) => ({ answer }), (error) => ({ error }));
    if (turn !== latest) return;
    timer = setTimeout(refresh, error ? 2000 : milliseconds);
    if (error) failures.set(refresh, error);
    else {
      failures.delete(refresh);
      if (answer) lastHeard = Date.now() / 1000;
      show(answer);
    }
    showLink();
  }
  document.addEventListener("visibilitychange", refresh);
  refresh();
  return refresh;
}

poll(1000, () => ask("overview"), (overview) => {
  ready = overview.ready;
  showOverview(overview, filters.stream);
  showFused(overview);
  byId("limitations").hidden = !overview.limitations.length;
  showNotes(byId("limitations").querySelector("ul"), overview.limitations);
});

const refreshDevice = poll(500, async () => chosen() && ask("device", chosen()), (device) => {
  showDevice((shown = device));
});

const refreshList = poll(1500, () => ask("devices", filters), (list) => {
  filters.page = list.page;
  if (!chosen() && list.devices.length) {
    history.replaceState(null, "", location.href.split("#")[0] + addressOf(list.devices[0]));
    refreshDevice();
  }
  showDevices(list, filters.status, chosen());
});

function filter(change) {
  Object.assign(filters, { page: 0 }, change);
  byId("devices").scrollTop = 0;
  refreshList();
}

let typing = 0;
byId("search").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => filter({ search: target.value.trim() }), 150);
});
byId("stream").addEventListener("change", ({ target }) => filter({ stream: target.value }));
byId("statuses").addEventListener("click", ({ target }) => {
  if (target.matches("button")) filter({ status: target.value });
});
byId("previous").addEventListener("click", () => filter({ page: Math.max(filters.page - 1, 0) }));
byId("next").addEventListener("click", () => filter({ page: filters.page + 1 }));
addEventListener("resize", () => showDevice(shown));
addEventListener("hashchange", async () => {
  refreshList();
  await refreshDevice();
  document.querySelector("main").scrollIntoView();
});
