// A small SVG chart, drawn at its size in pixels so that its text stays legible.

const HEIGHT = 176; // As .plot in page.css.
const [TOP, BOTTOM, RIGHT, DIGIT] = [20, 34, 10, 6.6];

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text) node.textContent = text;
  return parent.appendChild(node);
}

// The runs of indices at which every column has a number: an unknown one leaves a gap.
function runs(...columns) {
  const found = [[]];
  columns[0].forEach((_, i) => {
    if (columns.every((column) => column[i] != null)) found.at(-1).push(i);
    else found.push([]);
  });
  return found.filter((run) => run.length);
}

// Draws the axes in `holder`, and returns the ways to draw data on them.
export function chart(holder, width, xAxis, yAxis, label) {
  holder.replaceChildren();
  const svg = add(holder, "svg", { width, height: HEIGHT, role: "img", "aria-label": label });
  const left = Math.max(40, 10 + DIGIT * Math.max(...yAxis.ticks.map(([, text]) => text.length)));
  const [across, down] = [Math.max(width - left - RIGHT, 1), HEIGHT - TOP - BOTTOM];
  const share = (axis, at) => Math.min(Math.max((at - axis.low) / (axis.high - axis.low), -50), 50);
  const x = (at) => across * share(xAxis, at);
  const y = (at) => down * (1 - share(yAxis, at));
  const point = (a, b) => `${x(a).toFixed(1)} ${y(b).toFixed(1)}`;

  const frame = add(svg, "g", { transform: `translate(${left} ${TOP})` });
  for (const [at, text] of yAxis.ticks) {
    add(frame, "path", { class: "grid", d: `M0 ${y(at)}H${across}` });
    add(frame, "text", { x: -7, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  for (const [at, text] of xAxis.ticks) {
    add(frame, "path", { class: "axis", d: `M${x(at)} ${down}v4` });
    const middle = Math.min(x(at), across + RIGHT - (DIGIT * text.length) / 2);
    add(frame, "text", { x: middle, y: down + 16, "text-anchor": "middle" }, text);
  }
  add(frame, "path", { class: "axis", d: `M0 0V${down}H${across}` });
  add(frame, "text", { x: across, y: down + 31, "text-anchor": "end" }, xAxis.title);
  add(frame, "text", { x: 0, y: -7 }, yAxis.title);
  const clip = add(frame, "svg", { x: 0, y: 0, width: across + 4, height: down });
  const path = (name, pieces) => add(clip, "path", { class: name, d: pieces.join("") });

  return {
    line(name, xs, ys) {
      const through = (run) => `M${run.map((i) => point(xs[i], ys[i])).join("L")}h0`;
      path(name, runs(xs, ys).map(through));
    },
    dots(name, xs, ys) {
      path(name, runs(xs, ys).flat().map((i) => `M${point(xs[i], ys[i])}h0`));
    },
    band(xs, lows, highs) {
      const edge = (run, ys) => run.map((i) => point(xs[i], ys[i]));
      const around = (run) => `M${[...edge(run, highs), ...edge(run, lows).reverse()].join("L")}Z`;
      path("band", runs(lows, highs).map(around));
    },
    // A bar along the time axis. It ends in an arrow if `to` is null or beyond the plot.
    stretch(from, to) {
      const open = to == null || to > xAxis.high;
      const [start, end, level] = [x(from), open ? across : x(to), down - 7];
      const cap = (at) => `M${at} ${level - 4}v8`;
      const last = open ? `m-5 -4l5 4l-5 4` : cap(end);
      path(open ? "stretch open" : "stretch", [cap(start), `M${start} ${level}H${end}`, last]);
    },
    marks(xs) {
      for (const at of xs.filter((each) => each != null && each >= xAxis.low)) {
        path("change", [`M${x(at)} 5V${down}M${x(at)} 5l-3 -5h6z`]);
      }
    },
  };
}
