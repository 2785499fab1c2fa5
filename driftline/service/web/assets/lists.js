// The device list with its filters, and the service's streams, changes and rejections.

import { addressOf, byId, element, fill, showFit, showStatus, write } from "./dom.js";
import { count, counted, duration, moment } from "./format.js";

export function showDevices({ devices, counts, total, page, size }, status, chosen) {
  const parts = () => ["status", "quiet", "status"].map((name) => element("span", name));
  const newRow = () => element("a", "", element("bdi"), ...parts());
  fill(byId("devices"), devices, newRow, (row, device) => {
    row.href = addressOf(device);
    row.setAttribute("aria-current", chosen != null && addressOf(device) === addressOf(chosen));
    write(row.children[0], device.device || device.stream);
    showStatus(row.children[1], device.status);
    write(row.children[2], device.stream);
    showFit(row.children[3], device.fit === "poor" ? "poor" : null);
  });
  const all = Object.values(counts).reduce((sum, each) => sum + each, 0);
  const present = Object.entries(counts).filter(([name, number]) => number || name === status);
  fill(byId("statuses"), [["", all], ...present], () => element("button"), (chip, [name, n]) => {
    chip.value = name;
    chip.setAttribute("aria-pressed", name === status);
    write(chip, `${name.replace("_", " ") || "all"} ${count(n)}`);
  });
  const [first, last] = [page * size + 1, page * size + devices.length];
  write(byId("range"), total ? `${count(first)}–${count(last)} of ${count(total)}` : "No devices");
  byId("previous").disabled = page === 0;
  byId("next").disabled = last >= total;
}

// Each entry is [title, aside, text, address].
function showLog(id, entries) {
  const newEntry = () => element("li", "", element("a"), element("span", "quiet"), element("p"));
  fill(byId(id), entries, newEntry, ({ children }, [title, aside, text, address]) => {
    [title, aside, text].forEach((each, i) => write(children[i], each));
    if (address) children[0].href = address;
    else children[0].removeAttribute("href");
  });
}

export function showOverview({ now, streams, changes, rejections }, streamFilter) {
  const sum = (key) => streams.reduce((total, stream) => total + stream[key], 0);
  const totals = [counted(sum("devices"), "device"), counted(sum("samples"), "sample")];
  write(byId("totals"), totals.join(" · "));

  const names = new Set(["", ...streams.map(({ name }) => name), streamFilter]);
  fill(byId("stream"), [...names], () => element("option"), (option, name) => {
    if (option.getAttribute("value") !== name) option.value = name;
    write(option, name || "All streams");
  });
  if (byId("stream").value !== streamFilter) byId("stream").value = streamFilter;

  const source = ({ stream, device }) => (device ? `${stream} / ${device}` : stream);
  const ago = ({ seen }) => `${duration(now - seen)} ago`;
  showLog("streams", streams.map(({ name, devices, samples, rejected }) => {
    const reasons = Object.entries(rejected).map(([reason, n]) => `${count(n)} ${reason}`);
    const lost = reasons.length ? `; rejected: ${reasons.join(", ")}` : "";
    return [name, counted(devices, "device"), counted(samples, "sample") + lost];
  }));
  showLog("changes", changes.map((each) => {
    const began = each.began == null ? "" : `began at ${moment(each.began)}, `;
    return [source(each), ago(each), `${began}detected at ${moment(each.time)}`, addressOf(each)];
  }));
  showLog("rejections", rejections.map((each) => (
    [source(each), ago(each), `${each.reason}: ${each.detail}`]
  )));
}
