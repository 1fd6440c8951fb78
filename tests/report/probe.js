// Added to a report by its test: uses the page as a reader would, and leaves what it finds as the body.
"use strict";

/** @param {Element} figure */
function picture(figure) {
  return figure.querySelector("canvas")?.toDataURL();
}

/** Pixels that are neither grey nor white, so not axes or text. @param {Element} figure */
function colouredPixels(figure) {
  const canvas = figure.querySelector("canvas");
  const pixels = canvas?.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height).data ?? [];
  let count = 0;
  for (let at = 0; at < pixels.length; at += 4) {
    if (pixels[at + 3] > 200 && Math.abs(pixels[at] - pixels[at + 2]) > 30) count += 1;
  }
  return count;
}

/** @param {Element} target @param {string} type @param {number} across @param {number} down */
async function mouse(target, type, across, down) {
  const { left, top, width, height } = target.getBoundingClientRect();
  const position = { clientX: left + across * width, clientY: top + down * height, movementX: 1, movementY: 1 };
  target.dispatchEvent(new MouseEvent(type, { bubbles: true, ...position }));
  await new Promise((resolve) => setTimeout(resolve));
}

/** @param {Element} figure */
async function interact(figure) {
  const [area, name] = [".u-over", ".u-series th"].map((selector) => figure.querySelector(selector) ?? figure);
  const whole = picture(figure);
  let tip = "";
  await mouse(area, "mouseenter", 0.1, 0.1);
  for (let step = 0; step < 25 && !tip; step += 1) {
    await mouse(area, "mousemove", (step % 5) / 4, Math.floor(step / 5) / 4);
    tip = figure.querySelector(".tip:not([hidden])")?.textContent ?? "";
  }
  await mouse(area, "mousedown", 0.2, 0.1);
  await mouse(area, "mousemove", 0.7, 0.8);
  await mouse(area, "mouseup", 0.7, 0.8);
  const zooms = picture(figure) !== whole;
  await mouse(area, "dblclick", 0.5, 0.5);
  const zoomsOut = picture(figure) === whole;
  await mouse(name, "click", 0.5, 0.5);
  return { tip, zooms, zoomsOut, hides: picture(figure) !== whole };
}

async function probe() {
  for (const choice of document.querySelectorAll("select")) {
    for (let index = choice.length - 1; index >= 0; index -= 1) {
      choice.selectedIndex = index;
      choice.dispatchEvent(new Event("change"));
      await new Promise((resolve) => setTimeout(resolve));
    }
  }
  const figures = [...document.querySelectorAll("figure")];
  const found = {
    figures: figures.map((figure) => [figure.querySelector("small")?.textContent, colouredPixels(figure)]),
    injected: document.querySelectorAll("img, blink").length,
    text: document.body.innerText,
    fetched: performance.getEntriesByType("resource").map((entry) => entry.name),
    ...(await interact(figures.find((figure) => figure.textContent?.includes("sweep-")) ?? figures[0])),
  };
  const hex = [...new TextEncoder().encode(JSON.stringify(found))].map((byte) => byte.toString(16).padStart(2, "0"));
  document.body.textContent = hex.join("");
  document.body.id = "found";
}

window.addEventListener("load", () => setTimeout(probe));
