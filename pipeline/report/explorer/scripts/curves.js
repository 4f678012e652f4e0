// Panels of curves, for an outcome or for a difference.

const MOST_DRAWN_POINTS = 12000;
const MOST_MARKERS = 40; // On one line.
const CROWDED = 0.7; // Bands hide the curves once their heights add up to this share of a panel's.
// In standard errors. With two draws t is 12.7, and making room for that would flatten the curves.
const FARTHEST = 4.31;
const SYMBOLS = new Map(
  Object.entries({ s: "square", D: "diamond", d: "diamond", P: "cross", X: "wye", "*": "star" })
    .concat([..."^v<>"].map((marker) => [marker, "triangle"]))
    .concat([["h", "hexagon"]]),
);

function symbolOf(method) {
  return SYMBOLS.get(method.marker) ?? "circle";
}

function curvePanels(study, view, shown, size) {
  const most = MOST_DRAWN_POINTS / (shown.panels.length * shown.sources.length);
  const truth = trueRanks(study, view, shown);
  const panels = shown.panels.map((panel) => ({
    ...panel,
    lines: panel.series.map(({ method, points }) => ({
      method,
      points: outline(points, most).map((point) => drawable(view, point)),
    })),
    truth: truth && outline(panel.series[0].points, most).map((p) => [p.x, truth[p.group]]),
  }));
  const shared = view.sharesScale && valueDomain(view, panels);
  for (const panel of panels) panel.domain = shared || valueDomain(view, [panel]);
  const isCrowded = d3.mean(panels, crowding) > CROWDED;
  const isOutlined = shown.panels.some((panel) => panel.series[0].points.length > most);
  return {
    cells: panels.map((panel) => ({
      title: valuesAt(shown.titled, panel.row),
      plot: curvePlot(view, shown, panel, isCrowded, size),
    })),
    legend: [
      ...shown.sources.map((source) => source.method),
      ...(truth ? [{ label: "True rank", color: "#999", isDashed: true }] : []),
    ],
    notes: [
      panels.some(isCutOff) && "Some intervals run off their panel.",
      isOutlined && "Lines pass through the extremes of neighbouring points. The CSV has them all.",
    ].filter(Boolean),
  };
}

function trueRanks(study, view, { groups }) {
  const values = study.columns.trueRank;
  if (!values || view.kind !== "curves" || view.outcome.name !== "mean_rank") return null;
  const { means } = average(groups, { values, errors: values });
  return means.some(Number.isFinite) ? means : null;
}

// Of too many points, the lowest and the highest in each stretch.
function outline(points, most) {
  if (points.length <= most) return points;
  const stretch = Math.ceil((2 * points.length) / Math.max(most, 2));
  return d3.range(0, points.length, stretch).flatMap((start) => {
    const part = points.slice(start, start + stretch);
    const ends = [d3.minIndex, d3.maxIndex].map((find) => find(part, (point) => point.value));
    return d3.sort(new Set(ends)).map((place) => part[Math.max(place, 0)]);
  });
}

function drawable(view, point) {
  const value = Number.isFinite(point.value) ? point.value : NaN;
  const [low, high] = view.showsIntervals ? interval(point) : [NaN, NaN];
  return { ...point, value, low, high };
}

function valueDomain(view, panels) {
  if (view.kind === "curves" && view.outcome.name.endsWith("_rate") && view.outcome.isRate) {
    return [0, 1];
  }
  const ends = panels.flatMap((panel) => [
    ...panel.lines.flatMap((line) =>
      line.points.flatMap(({ value, error, low, high }) => {
        const reach = view.outcome.isRate && view.kind === "curves" ? Infinity : FARTHEST * error;
        return [value, Math.max(low, value - reach), Math.min(high, value + reach)];
      }),
    ),
    ...(panel.truth ?? []).map(([, rank]) => rank),
  ]);
  return d3.extent([...ends.filter(Number.isFinite), ...(view.kind === "difference" ? [0] : [])]);
}

function isCutOff({ lines, domain: [low, high] }) {
  const slack = 0.03 * (high - low);
  return lines.some(({ points }) =>
    points.some((p) => p.low < low - slack || p.high > high + slack),
  );
}

function crowding({ lines, domain: [low, high] }) {
  if (lines.length < 2) return 0;
  return d3.sum(lines, (line) => d3.mean(line.points, (p) => p.high - p.low)) / (high - low);
}

function curvePlot(view, shown, panel, isCrowded, size) {
  const codes = sortedCodes(panel.series[0].points, (point) => point.x);
  const y = { ...valueAxis(panel.domain), label: valueLabel(view) };
  const length = size.width - y.widest - 62;
  const x = { ...keyAxis(view.x, codes, length), label: view.x.label };
  const place = (point) => x.place(point.x);
  const hasBars = x.isEven || (isCrowded && codes.length <= MOST_MARKERS);
  const shift = hasBars
    ? Math.min(x.isEven ? 7 : 2.5, length / codes.length / 2 / panel.lines.length)
    : 0;
  const [intervals, curves] = [[], []];
  panel.lines.forEach(({ method, points }, order) => {
    const { color } = method;
    const at = { x: place, dx: shift * (order - (panel.lines.length - 1) / 2) };
    const bounds = { ...at, y1: "low", y2: "high", clip: true, ariaDescription: method.label };
    const known = points.filter((point) => !Number.isNaN(point.value));
    if (hasBars || known.length < 3) {
      intervals.push(Plot.ruleX(known, { ...bounds, stroke: color, strokeOpacity: 0.45 }));
    } else {
      intervals.push(Plot.areaY(points, { ...bounds, fill: color, fillOpacity: 0.13 }));
    }
    const step = Math.ceil(points.length / MOST_MARKERS);
    const marked = points.filter(
      (point, i) => i % step === 0 || isAlone(points, i) || isShort(point),
    );
    // The first method is usually the subject, so it stays on top where curves coincide.
    curves.unshift(
      Plot.line(points, { ...at, y: "value", stroke: color, strokeWidth: x.isEven ? 0.7 : 1.4 }),
      Plot.dot(marked, {
        ...at,
        y: "value",
        r: codes.length > 12 ? 2.2 : 3,
        symbol: symbolOf(method),
        stroke: color,
        strokeWidth: 1,
        fill: (point) => (isShort(point) ? "white" : color),
        ariaDescription: method.label,
      }),
    );
  });
  const isEmpty = panel.lines.every((line) => line.points.every((p) => Number.isNaN(p.value)));
  const guides = [
    Plot.gridY(y.scale.ticks, { stroke: "#e6e6e6", strokeOpacity: 1 }),
    view.kind === "difference" && Plot.ruleY([0], { stroke: "#666" }),
    panel.truth &&
      Plot.line(panel.truth, {
        x: ([code]) => x.place(code),
        y: "1",
        stroke: "#999",
        strokeDasharray: "4 3",
      }),
    isEmpty && Plot.text(["No results"], { frameAnchor: "middle", fill: "#666" }),
  ].filter(Boolean);
  const pointer = Plot.ruleX(
    panel.series[0].points,
    Plot.pointerX({ x: place, stroke: "#888", maxRadius: 200 }),
  );
  const marks = [...guides, ...intervals, ...curves, pointer];
  const plot = framedPlot(size, x, y, marks, { color: { type: "identity" } });
  plot.hovered = (point) => {
    const order = panel.series[0].points.indexOf(point);
    const heading = [
      `${view.x.name} = ${view.x.texts[point.x]}`,
      valuesAt(shown.moving, point.row),
    ];
    return {
      heading: heading.filter(Boolean).join(", "),
      entries: panel.series.map(({ method, points }) => ({ method, point: points[order] })),
    };
  };
  return plot;
}

// No line passes through such a point.
function isAlone(points, place) {
  return [place - 1, place + 1].every((next) => Number.isNaN(points[next]?.value ?? NaN));
}
