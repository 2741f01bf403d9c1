// Draws the charts in view first and the rest when idle, and marks the reader's place in the contents.
"use strict";

const charts = new Map(
  [...document.querySelectorAll(".chart")].map((element) => [element, JSON.parse(element.nextElementSibling.textContent)]),
);
const grids = new Map();
const waiting = new Set();
const inView = new Set();
let drawing = false;

function measure() {
  const widths = [...charts.keys()].map((element) => element.clientWidth);
  [...charts].forEach(([element, chart], at) => {
    if (!widths[at] || grids.get(element)?.width === widths[at]) return;
    const grid = gridOf(chart, widths[at]);
    grid.height = Number(element.dataset.height ?? grid.height);
    element.style.aspectRatio = `${grid.width} / ${grid.height}`;
    grids.set(element, grid);
    waiting.add(element);
  });
}

function draw(element) {
  const grid = grids.get(element);
  const fail = (error) => {
    element.textContent = `This chart could not be drawn: ${error.message}`;
    element.dataset.state = "failed";
    console.error(error);
  };
  waiting.delete(element);
  try {
    drawChart(element, charts.get(element), grid).then(() => (element.dataset.state = "drawn"), fail);
    // With this, print can scale a chart to the paper.
    for (const svg of element.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${grid.width} ${grid.height}`);
  } catch (error) {
    fail(error);
  }
}

// One chart a turn, so that the page answers the reader in between.
function drawNext() {
  const urgent = () => [...waiting].find((element) => inView.has(element));
  if (drawing || !waiting.size) return;
  drawing = true;
  setTimeout(() => {
    drawing = false;
    if (waiting.size) draw(urgent() ?? [...waiting][0]);
    drawNext();
  }, urgent() ? 0 : 30);
}

function followReader() {
  const links = [...document.querySelectorAll("nav > ol > li > a")];
  const passed = links.filter((link) => document.querySelector(link.hash).getBoundingClientRect().top < innerHeight / 3);
  const current = passed.at(-1) ?? links[0];
  for (const link of links) link.parentNode.classList.toggle("current", link === current);
}

measure();
followReader();
addEventListener("scroll", followReader, { passive: true });
// By then Plotly, which comes last in the file, has loaded.
addEventListener("DOMContentLoaded", () => {
  const watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    drawNext();
  }, { rootMargin: "300px" });
  for (const element of charts.keys()) watcher.observe(element);
  let resizing;
  addEventListener("resize", () => {
    clearTimeout(resizing);
    resizing = setTimeout(() => matchMedia("print").matches || (measure(), drawNext()), 150);
  });
  addEventListener("beforeprint", () => [...waiting].forEach(draw));
});
