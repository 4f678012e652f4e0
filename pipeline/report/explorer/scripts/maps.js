// Heat maps: one for each method in each panel, on one colour scale.

const MOST_RECTANGLES = 10000; // More cells than this are painted as an image.
const MOST_PIXELS = 1000; // Along one side of that image.
const NO_VALUE = "#f1dfe6"; // A colour that neither scale has.

function mapPanels(study, view, shown, size) {
  const points = allPoints(shown);
  const color = colourScale(view, points);
  const cells = shown.panels.flatMap((panel) => {
    const axes = mapAxes(view, panel.series[0].points, size);
    return panel.series.map((series) => ({
      title: [series.method.label, valuesAt(shown.titled, panel.row)].filter(Boolean).join(", "),
      plot: mapPlot(view, shown, series, axes, color, points.length > MOST_RECTANGLES, size),
    }));
  });
  const hasGaps = cells.some(({ plot }) => plot.hasGaps);
  return { cells, color, notes: hasGaps ? ["Pink cells have no value."] : [] };
}

// Values of both signs get a scale that is white at zero.
function colourScale(view, points) {
  const [low = 0, high = 1] = d3.extent(points, ({ value }) => (isFinite(value) ? value : NaN));
  const reach = Math.max(-low, high);
  if (low < 0 && high > 0) return { type: "linear", scheme: "BrBG", domain: [-reach, reach] };
  const isRate = view.outcome.isRate && view.outcome.name.endsWith("_rate");
  const domain = isRate ? [0, 1] : valueAxis([low, high]).scale.domain;
  return { type: "linear", scheme: "cividis", domain };
}

function mapAxes(view, points, size) {
  const across = sortedCodes(points, (point) => point.x);
  const up = sortedCodes(points, (point) => view.y.codes[point.row]);
  const y = { ...evenAxis(view.y, up, size.height, true), label: view.y.label, count: up.length };
  const length = size.width - y.widest - 46;
  const x = { ...evenAxis(view.x, across, length), label: view.x.label, count: across.length };
  return { x, y };
}

function mapPlot(view, shown, { method, points }, { x, y }, color, isImage, size) {
  const across = (point) => x.place(point.x);
  const up = (point) => y.place(view.y.codes[point.row]);
  const known = points.filter((point) => Number.isFinite(point.value));
  const edges = {
    x1: (point) => across(point) - 0.5,
    x2: (point) => across(point) + 0.5,
    y1: (point) => up(point) - 0.5,
    y2: (point) => up(point) + 0.5,
  };
  const cells = isImage
    ? cellImage(known, across, up, x.count, y.count, color)
    : Plot.rect(known, { ...edges, fill: "value", shapeRendering: "crispEdges" });
  const short = outline(known.filter(isShort), MOST_RECTANGLES / 10);
  const at = { x: across, y: up };
  const pointer = Plot.pointer({ ...at, r: 5, stroke: "#e0301e", maxRadius: 150 });
  const marks = [
    cells,
    Plot.dot(short, { ...at, r: 2, fill: "white", stroke: "black", strokeWidth: 0.7 }),
    isImage ? null : Plot.dot(points, pointer),
  ];
  const plot = framedPlot(size, x, y, marks, { color, background: NO_VALUE });
  if (isImage) pointByCell(plot, points, across, up);
  plot.hasGaps = known.length < x.count * y.count;
  plot.hovered = (point) => ({
    heading: valuesAt([view.x, view.y, ...shown.moving], point.row),
    entries: [{ method, point }],
  });
  return plot;
}

// Plot's own pointer would prepare every cell before the first hover.
function pointByCell(plot, points, across, up) {
  const announce = (point) => {
    plot.value = point;
    plot.dispatchEvent(new Event("input"));
  };
  plot.addEventListener("pointerleave", () => announce(null));
  plot.addEventListener("pointermove", (event) => {
    const [left, top] = d3.pointer(event, plot.lastElementChild);
    const [x, y] = [plot.scale("x").invert(left), plot.scale("y").invert(top)].map(Math.round);
    announce(points.find((point) => across(point) === x && up(point) === y));
  });
}

function cellImage(points, across, up, columns, rows, color) {
  const [width, height] = [Math.min(columns, MOST_PIXELS), Math.min(rows, MOST_PIXELS)];
  const [totals, counts] = [0, 0].map(() => new Float64Array(width * height));
  for (const point of points) {
    const line = Math.floor((up(point) * height) / rows);
    const pixel = line * width + Math.floor((across(point) * width) / columns);
    totals[pixel] += point.value;
    counts[pixel]++;
  }
  // Plot's raster finds each pixel's colour anew, which takes most of a second.
  const [low, high] = color.domain;
  const { apply } = Plot.scale({ color });
  const shades = d3.range(256).map((step) => d3.rgb(apply(low + ((high - low) * step) / 255)));
  const image = new ImageData(width, height);
  totals.forEach((total, pixel) => {
    if (!counts[pixel]) return;
    const share = (total / counts[pixel] - low) / (high - low) || 0;
    const { r, g, b } = shades[Math.round(255 * Math.min(Math.max(share, 0), 1))];
    const flipped = (height - 1 - Math.floor(pixel / width)) * width + (pixel % width);
    image.data.set([r, g, b, 255], 4 * flipped);
  });
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return (index, { x, y }) =>
    d3
      .create("svg:image")
      .attr("x", x(-0.5))
      .attr("y", y(rows - 0.5))
      .attr("width", x(columns - 0.5) - x(-0.5))
      .attr("height", y(-0.5) - y(rows - 0.5))
      .attr("preserveAspectRatio", "none")
      .attr("image-rendering", "pixelated")
      .attr("href", canvas.toDataURL())
      .node();
}

function colourBar(color, label, width) {
  const [low, high] = color.domain;
  const edges = d3.range(101).map((step) => low + ((high - low) * step) / 100);
  const { ticks, tickFormat } = valueAxis(color.domain).scale;
  return Plot.plot({
    width,
    height: 48,
    marginTop: 2,
    marginBottom: 34,
    marginLeft: 24,
    marginRight: 24,
    color,
    x: { ticks, tickFormat, tickSize: 3, label, labelAnchor: "center", labelArrow: "none" },
    marks: [
      Plot.rectX(d3.pairs(edges), {
        x1: "0",
        x2: "1",
        fill: (ends) => d3.mean(ends),
        shapeRendering: "crispEdges",
      }),
    ],
  });
}
