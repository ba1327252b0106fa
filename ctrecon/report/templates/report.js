"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function showIterates() {
  document.querySelectorAll("#iterates figure").forEach((figure, k) => {
    const run = data.iterates[k];
    const frame = run.order[byId("iterate").value];
    figure.querySelector("img").src = run.frames[frame];
    figure.querySelector("span").textContent = "step " + run.steps[frame].toLocaleString("en");
  });
}

function showWipe() {
  for (const side of ["left", "right"]) {
    byId(side + "-image").src = data.images[byId(side).selectedIndex].source;
  }
  const split = byId("split").value;
  byId("left-image").style.clipPath = `inset(0 ${100 - split}% 0 0)`;
  byId("divider").style.left = split + "%";
}

// A cell with no number goes last, in either direction.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
    if (!("key" in a.dataset)) return sign * a.textContent.localeCompare(b.textContent);
    if (!a.dataset.key || !b.dataset.key) return !a.dataset.key - !b.dataset.key;
    return sign * (a.dataset.key - b.dataset.key);
  };
  body.append(...[...body.rows].sort(compare));
}

for (const [id, show] of [["iterates", showIterates], ["wipe", showWipe]]) {
  if (byId(id)) {
    byId(id).addEventListener("input", show);
    show();
  }
}
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
