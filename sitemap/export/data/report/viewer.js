const byId = id => document.getElementById(id);
const map = JSON.parse(byId("map-data").textContent), svg = byId("drawing"), popup = byId("popup");
function add(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
const outline = (d, stroke, width, more) => add(svg, "path", { d, fill: "none", stroke, "stroke-width": width, ...more });
add(add(svg, "clipPath", { id: "water" }), "path", { d: map.paths.boundary });
add(svg, "path", { d: map.paths.boundary, fill: map.colours[0] });
const surface = add(svg, "g", { "clip-path": "url(#water)" });
const bands = map.colours.slice(1).map(fill => add(surface, "path", { fill }));
const unknown = add(surface, "path", { fill: "url(#hatch)" });
const hatch = add(svg, "pattern", { id: "hatch", width: 7, height: 7, patternUnits: "userSpaceOnUse" });
add(hatch, "rect", { width: 7, height: 7, fill: "#fff" });
add(hatch, "rect", { width: 1, height: 7, fill: "var(--shore)" });
outline(map.paths.operable_units, "var(--shore)", 1);
outline(map.paths.exclusions, "none", 0, { fill: "#6a6a6a66" });
const remedy = outline(map.paths.remedy, "var(--remedy-edge)", 2.5), footprint = outline("", "#000", 1.5);
const marks = add(svg, "g", {});
const dots = map.xy.map(([cx, cy], index) => add(marks, "circle", { cx, cy, "data-index": index }));

function showGroup() {
  const group = map.groups[byId("group").selectedIndex];
  bands.forEach((band, index) => band.setAttribute("d", group.bands[index]));
  footprint.setAttribute("d", group.footprint);
  unknown.setAttribute("d", group.unknown);
  [...byId("classes").children].forEach((entry, index) => entry.lastChild.textContent = group.labels[index]);
  byId("quantity").textContent = group.quantity;
  dots.forEach((dot, index) => dot.setAttribute("fill", map.colours[group.classes[index]] ?? map.unscored));
}
function showStation(index) {
  const [name, ...values] = map.stations[index], table = document.createElement("table");
  table.createCaption().textContent = name;
  values.forEach((value, field) => {
    if (!value) return;
    const row = table.insertRow();
    row.insertCell().textContent = map.fields[field];
    row.insertCell().textContent = value;
  });
  popup.replaceChildren(table);
  popup.hidden = false;
}

// The view is its centre, and the drawing units per pixel.
let view, drawnScale;
function draw() {
  const { width, height } = svg.getBoundingClientRect(), { x, y, scale } = view;
  if (!width) return;
  svg.setAttribute("viewBox", [x - width * scale / 2, y - height * scale / 2, width * scale, height * scale].join(" "));
  if (scale !== drawnScale) dots.forEach(dot => dot.setAttribute("r", (dots.length > 1000 ? 2 : 4.5) * scale));
  drawnScale = scale;
  hatch.setAttribute("patternTransform", `rotate(45) scale(${scale})`);
  const longest = 150 * scale * map.length, power = 10 ** Math.floor(Math.log10(longest));
  const length = [5, 2, 1].find(step => step * power <= longest) * power;
  byId("bar").style.width = length / map.length / scale + "px";
  byId("bar-text").textContent = length.toLocaleString("en") + " " + map.length_unit;
}
function showAll() {
  const { width, height } = svg.getBoundingClientRect(), [across, down] = map.size;
  view = { x: across / 2, y: down / 2, scale: 1.12 * Math.max(across / (width || 1000), down / (height || 620)) };
  draw();
}
function zoom(factor, right = 0, below = 0) {
  const shift = view.scale * (1 - factor);
  view = { x: view.x + right * shift, y: view.y + below * shift, scale: view.scale * factor };
  draw();
}
svg.addEventListener("wheel", event => {
  event.preventDefault();
  const box = svg.getBoundingClientRect();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
}, { passive: false });
svg.addEventListener("pointermove", event => {
  if (!event.buttons) return;
  view.x -= event.movementX * view.scale;
  view.y -= event.movementY * view.scale;
  draw();
});
svg.addEventListener("click", ({ target }) => target.dataset.index ? showStation(target.dataset.index) : popup.hidden = true);
byId("group").onchange = showGroup;
byId("show-remedy").onchange = event => remedy.style.display = event.target.checked ? "" : "none";
byId("zoom-in").onclick = () => zoom(0.5);
byId("zoom-out").onclick = () => zoom(2);
byId("zoom-all").onclick = showAll;
addEventListener("resize", draw);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach(part => part.open = true));
showGroup();
showAll();

// The small map beside the answer.
const locator = byId("locator"), pixel = Math.max(map.size[0] / 340, map.size[1] / 280);
locator.setAttribute("viewBox", [-8 * pixel, -8 * pixel, map.size[0] + 16 * pixel, map.size[1] + 16 * pixel].join(" "));
add(locator, "path", { d: map.paths.operable_units, fill: "var(--water)", stroke: "var(--shore)" });
add(locator, "path", { d: map.unknown, fill: "var(--unknown)" });
add(locator, "path", { d: map.paths.remedy, fill: "var(--remedy)", stroke: "var(--remedy-edge)" });
for (const [cx, cy] of map.exceeding.map(index => map.xy[index])) {
  add(locator, "circle", { cx, cy, r: (map.exceeding.length > 200 ? 1 : 2) * pixel, fill: "var(--exceeds)" });
}
