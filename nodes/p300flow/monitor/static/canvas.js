// What both plots draw with.

import { byId } from "./dom.js";

export const [INK, QUIET, LINE, BLUE, AMBER] = ["#1c2530", "#56616e", "#dde2e7", "#0b63a8", "#c25400"];

export function blankCanvas(id) {
  const canvas = byId(id);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: QUIET });
  return { pen, width, height };
}

// A point that is null breaks the line.
export function stroke(pen, points, colour, width = 1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dashes);
  pen.beginPath();
  points.forEach((point, index) => point && (points[index - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.stroke();
}

// A bar of a round height, at most `most` pixels, with its size.
export function scaleBar(pen, x, bottom, most, pixelsPerUnit, unit) {
  const power = 10 ** Math.floor(Math.log10(most / pixelsPerUnit));
  const size = power * ([5, 2].find((digit) => digit * power * pixelsPerUnit <= most) ?? 1);
  const top = bottom - size * pixelsPerUnit;
  const label = `${Number(size.toPrecision(1))} ${unit}`;
  stroke(pen, [[x, top], [x, bottom]], INK, 2);
  pen.fillText(label, x + 5, (top + bottom) / 2);
  pen.canvas.dataset.scale = label;
}

export const unitOf = ({ microvolts, unit }) => (microvolts ? "\u00b5V" : unit?.replace("uV", "\u00b5V").replace("^2", "\u00b2") ?? "units");
