// Asks for the state twice a second, and draws it. Text from the tracker is only ever set as text.
"use strict";

const BRIGHT = "#ff6a52", DIM = "#c2483a", FAINT = "#5a1c14", LABELLED_STARS = 14, COVERED_STARS = 3;
const byId = (id) => document.getElementById(id);
let head = 0, bestFocus = Infinity;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// A context in the page's own pixels, on a canvas as sharp as the screen.
function surface(id, heightOverWidth) {
  const canvas = byId(id), width = canvas.clientWidth, ratio = window.devicePixelRatio;
  const height = heightOverWidth ? width * heightOverWidth : canvas.clientHeight;
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

async function loaded(url) {
  const picture = Object.assign(new Image(), { src: url });
  await picture.decode();
  return picture;
}

function drawInRed({ pen, width, height }, picture) {
  pen.drawImage(picture, 0, 0, width, height);
  pen.globalCompositeOperation = "multiply";
  pen.fillStyle = BRIGHT;
  pen.fillRect(0, 0, width, height);
  pen.globalCompositeOperation = "source-over";
}

function line(pen, points, colour) {
  pen.strokeStyle = colour;
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  pen.stroke();
}

function eachCell(grid, { width, height }, draw) {
  (grid ?? []).forEach((row, down) => row.forEach((value, across) => {
    const [wide, high] = [width / row.length, height / grid.length];
    draw(value, across * wide, down * high, wide, high);
  }));
}

function drawSky(state, picture) {
  const view = surface("sky", state.size[1] / state.size[0]), { pen } = view, scale = view.width / state.size[0];
  const placed = (marks) => marks.map(([x, y, name]) => [(x + 0.5) * scale, (y + 0.5) * scale, name]);
  if (picture) drawInRed(view, picture);
  eachCell(state.glare, view, (isGlare, x, y, wide, high) => isGlare && line(pen, [[x, y + high], [x + wide, y]], FAINT));
  eachCell(state.coverage, view, (stars, x, y, wide, high) => {
    pen.fillStyle = stars < COVERED_STARS ? "#c2483a40" : "#0000";
    pen.fillRect(x + 1, y + 1, wide - 2, high - 2);
  });
  pen.strokeStyle = DIM;
  placed(state.defects).forEach(([x, y]) => pen.strokeRect(x - 2.5, y - 2.5, 5, 5));
  for (const [x, y] of placed(state.others)) {
    line(pen, [[x - 3, y - 3], [x + 3, y + 3]], DIM);
    line(pen, [[x - 3, y + 3], [x + 3, y - 3]], DIM);
  }
  pen.fillStyle = pen.strokeStyle = BRIGHT;
  placed(state.stars).forEach(([x, y, number], rank) => {
    pen.beginPath();
    pen.arc(x, y, 6, 0, 2 * Math.PI);
    pen.stroke();
    if (!picture) pen.fillRect(x - 1, y - 1, 2, 2);
    pen.textAlign = x > view.width - 60 ? "right" : "left";
    if (rank < LABELLED_STARS) pen.fillText(number, x + (pen.textAlign === "left" ? 9 : -9), y + 4);
  });
}

function drawFocus(diameter, star) {
  const view = surface("star");
  view.pen.imageSmoothingEnabled = false;
  if (star) drawInRed(view, star);
  bestFocus = Math.min(bestFocus, diameter ?? Infinity);
  byId("focus").textContent = diameter?.toFixed(1) ?? "–";
  byId("best").textContent = diameter ? `best so far ${bestFocus.toFixed(1)}` : "no star to measure";
}

function drawHistogram(counts) {
  const { pen, width, height } = surface("histogram"), most = Math.log1p(Math.max(...counts));
  pen.fillStyle = DIM;
  counts.forEach((count, bin) => {
    const tall = height * Math.log1p(count) / most;
    pen.fillRect(bin * width / counts.length, height - tall, width / counts.length - 1, tall);
  });
}

function drawSigma(history) {
  const { pen, width, height } = surface("sigma");
  const across = (index) => 30 + (width - 32) * index / Math.max(history.length - 1, 1);
  const down = (arcsec) => height * (1 - (Math.log10(Math.min(Math.max(arcsec, 0.05), 900)) + 1.4) / 4.4);
  pen.fillStyle = DIM;
  for (const arcsec of [0.1, 1, 10, 100]) {
    line(pen, [[30, down(arcsec)], [width, down(arcsec)]], "#2a0d09");
    pen.fillText(arcsec, 4, down(arcsec) + 4);
  }
  history.forEach(([, isValid], index) => isValid || pen.fillRect(across(index) - 1, height - 5, 2, 5));
  line(pen, history.map((point, index) => [across(index), down(point[3])]), FAINT);
  line(pen, history.map((point, index) => [across(index), down(point[2])]), BRIGHT);
}

function showHeads(count) {
  if (byId("heads").childElementCount !== count && count > 1) {
    byId("heads").replaceChildren(...Array.from({ length: count }, (_, number) =>
      Object.assign(element("button", `Head ${number}`), { onclick: () => { head = number; bestFocus = Infinity; } })));
  }
  [...byId("heads").children].forEach((button, number) => button.setAttribute("aria-pressed", number === head));
}

async function show(state) {
  showHeads(state.heads);
  byId("events").replaceChildren(...state.events.reverse().map(([severity, text]) => element("li", text, severity)));
  if (!state.size) return;
  const [picture, star] = await Promise.all([state.picture, state.star].map((url) => url && loaded(url)));
  byId("mode").textContent = state.mode;
  Object.assign(byId("valid"), { textContent: state.valid ? "valid" : "not valid", className: state.valid ? "yes" : "" });
  byId("explanation").textContent = state.explanation;
  byId("facts").replaceChildren(...Object.entries(state.facts).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  byId("focusing").hidden = byId("levels").hidden = !picture;
  byId("trend").hidden = !state.history.length;
  byId("coverage-key").hidden = !state.coverage;
  drawSky(state, picture);
  drawSigma(state.history);
  if (picture) {
    drawFocus(state.focus, star);
    drawHistogram(state.histogram);
  }
}

async function refresh() {
  try {
    if (!document.hidden) await show(await (await fetch(`/state/${head}`, { signal: AbortSignal.timeout(10000) })).json());
    document.body.className = "";
  } catch {
    document.body.className = "stale";
    Object.assign(byId("valid"), { textContent: "no contact", className: "" });
    byId("explanation").textContent = "The tracker is not answering. What is shown is old.";
  }
  setTimeout(refresh, 500);
}

refresh();
