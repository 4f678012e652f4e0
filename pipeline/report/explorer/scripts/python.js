// The Python that draws a view. Every name and value in it was quoted by python_source.py.

const PYTHON_KEYWORDS = new Set(
  (
    "False None True and as assert async await break class continue def del elif else except " +
    "finally for from global if import in is lambda nonlocal not or pass raise return try while " +
    "with yield"
  ).split(" "),
);

function pythonFor(study, view, shown) {
  const isDifference = view.kind === "difference";
  const [data, opener] = isDifference ? ["results", "open_results"] : ["summary", "summarize"];
  const { masks, selections } = settingChoices(study, view, shown.rows, data);
  const methods = shownMethods(study, view);
  if (!isDifference && methods.length < study.methods.length) {
    selections.push(`selector=${pythonList(methods.map((method) => method.source))}`);
  }
  const { index, source, of } = view.outcome;
  if (index && view.x !== index) selections.push(argument(index, valueSource(index, view.entry)));

  const x = view.x.source;
  const [plot, ...described] = {
    curves: () => ["curves", source, `x=${x}`],
    map: () => ["phase_diagram", x, view.y.source, source],
    difference: () => ["difference", view.first.source, view.second.source, `of=${of}`, `x=${x}`],
  }[view.kind]();
  const selected = selections.length ? `${data}.sel(${selections.join(", ")})` : data;
  const panels = `panels=${pythonList(panelKeys(view).map((key) => key.source))}`;
  return [
    "import pipeline",
    "from pipeline import plots",
    "",
    `${data} = pipeline.${opener}(${study.store})`,
    ...[...new Set(masks)].map((mask) => `${data} = ${data}.isel(setting=(${mask}).values)`),
    `figure = plots.${plot}(${[selected, ...described, panels].join(", ")})`,
  ].join("\n");
}

// Where a key was not given, its coordinate holds a derived value, so only a mask can tell.
function settingChoices(study, view, rows, data) {
  const [masks, selections] = [[], []];
  const fixed = new Map(fixedKeys(view));
  for (const key of study.keys) {
    const isNarrowed = fixed.has(key) || key.isThinned;
    if (!isNarrowed && !(key.derived && axisKeys(view).includes(key))) continue;
    const present = d3.sort(new Set(rows.map((row) => key.codes[row])));
    const given = present.filter((code) => code !== key.derived?.code);
    const sources = given.map((code) => valueSource(key, code));
    if (key.derived) {
      const flag = (state) => `${state ? "" : "~"}${data}.${key.derived.flag}`;
      if (given.length && given.length < present.length) {
        masks.push(`${data}.${key.name}.isin(${pythonList(sources)}) | ${flag(key.derived.when)}`);
        continue;
      }
      masks.push(flag(given.length ? !key.derived.when : key.derived.when));
    }
    if (isNarrowed && given.length) {
      selections.push(argument(key, fixed.has(key) ? sources[0] : pythonList(sources)));
    }
  }
  return { masks, selections };
}

function valueSource(key, code) {
  return key.sources[code] ?? key.texts[code];
}

function argument(key, value) {
  const isPlain = /^[A-Za-z_]\w*$/.test(key.name) && !PYTHON_KEYWORDS.has(key.name);
  return isPlain ? `${key.name}=${value}` : `**{${key.source}: ${value}}`;
}

function pythonList(sources) {
  return `[${sources.join(", ")}]`;
}
