// The form. It is filled from the view after every change, so that it always says what is drawn.

const KINDS = new Map([
  ["curves", "Curves"],
  ["map", "Heat map"],
  ["difference", "Difference of two methods"],
]);
const MOST_EAGER_OPTIONS = 500; // A longer list is filled when it is opened.

// `change` takes a function that alters the view.
function showControls(root, study, view, change) {
  const isDifference = view.kind === "difference";
  const { index } = view.outcome;
  const methods = methodsGiving(study, view.outcome);
  const field = (label, name, items, text, extra = {}) => ({
    label,
    chosen: view[name],
    options: items.map((item) => ({ item, text: text(item) })),
    choose: (item) => (view[name] = item),
    ...extra,
  });
  const swapping = (name, other) => ({
    choose(item) {
      if (view[other] === item) view[other] = view[name];
      view[name] = item;
    },
  });
  const chooseOutcome = (outcome) => {
    if (outcome.index && view.kind === "curves" && view.x !== outcome.index) view.x = outcome.index;
    view.outcome = outcome;
  };
  const kinds = [...KINDS.keys()].filter((kind) => outcomesFor(study, kind).length);
  const labelOf = (item) => item.label;
  const fields = [
    field("View", "kind", kinds, (kind) => KINDS.get(kind)),
    field("Outcome", "outcome", outcomesFor(study, view.kind), (one) => one.name, {
      choose: chooseOutcome,
    }),
    field("x axis", "x", axesFor(study, view), tiedNames, swapping("x", "y")),
    view.kind === "map" && field("y axis", "y", study.ranked, tiedNames, swapping("y", "x")),
    index &&
      view.x !== index &&
      field("Entry", "entry", d3.range(index.texts.length), (i) => index.texts[i]),
    isDifference && field("Method", "first", methods, labelOf, swapping("first", "second")),
    isDifference && field("Minus", "second", methods, labelOf, swapping("second", "first")),
  ];
  showSelects(root.select(".choices"), fields.filter(Boolean), change);

  const keys = study.ranked.filter((key) => !axisKeys(view).includes(key));
  showSelects(
    root.select(".keys"),
    keys.map((key) => keyField(study, view, key)),
    change,
  );

  const methodBoxes = methods.map((method) => ({
    label: method.label,
    color: method.color,
    isOn: !view.hidden.has(method),
    choose: (isOn) => (isOn ? view.hidden.delete(method) : view.hidden.add(method)),
  }));
  showBoxes(root.select(".methods"), isDifference ? [] : methodBoxes, change);

  const flag = (label, name) => ({
    label,
    isOn: view[name],
    choose: (isOn) => (view[name] = isOn),
  });
  const flags = [
    flag("95% intervals", "showsIntervals"),
    flag("One y scale for all panels", "sharesScale"),
  ];
  showBoxes(root.select(".looks"), view.kind === "map" ? [] : flags, change);
}

function tiedNames(key) {
  return (key.tied ?? [key]).map((one) => one.name).join(", ");
}

function keyField(study, view, key) {
  // A value is offered only if some setting has it, given the other fixed keys.
  const others = fixedKeys(view).filter(([other]) => other !== key);
  const rowOf = new Map();
  for (const row of matchingRows(study, others)) rowOf.set(key.codes[row], row);
  const text = (code) => key.tied.map((one) => one.texts[one.codes[rowOf.get(code)]]).join(", ");
  const values = key.texts.flatMap((own, code) =>
    rowOf.has(code)
      ? { item: code, text: `= ${text(code)}` }
      : { item: code, text: `= ${own}`, isOff: true },
  );
  return {
    label: tiedNames(key),
    chosen: view.fixed.get(key) ?? (view.panels.includes(key) ? "panels" : "average"),
    options: [{ item: "average", text: "Average" }, { item: "panels", text: "Panels" }, ...values],
    choose(item) {
      view.fixed.delete(key);
      view.panels = view.panels.filter((other) => other !== key);
      if (item === "panels") view.panels.push(key);
      else if (item !== "average") view.fixed.set(key, item);
    },
    key,
  };
}

// Elements are reused, so that the one in use keeps the keyboard's focus.
function joinLabels(parent, fields, fill) {
  parent.property("hidden", !fields.length);
  return parent
    .selectAll("label")
    .data(fields, (field) => field.label)
    .join((enter) => enter.append("label").call(fill));
}

function showSelects(parent, fields, change) {
  const labels = joinLabels(parent, fields, (label) => {
    label.append("span").text((field) => field.label);
    label.append("select").attr("aria-label", (field) => field.label);
  });
  labels.select("select").each(function (field) {
    let listed;
    const list = (options) => {
      listed = options;
      const elements = d3.select(this).selectAll("option").data(options).join("option");
      elements.text((option) => option.text).property("disabled", (option) => option.isOff);
      this.selectedIndex = options.findIndex((option) => option.item === field.chosen);
    };
    const isLazy = field.options.length > MOST_EAGER_OPTIONS && document.activeElement !== this;
    list(field.options.filter((option) => !isLazy || option.item === field.chosen));
    d3.select(this)
      .on("focus pointerdown", () => listed.length < field.options.length && list(field.options))
      .on("change", () => {
        const { item } = listed[this.selectedIndex];
        change(() => field.choose(item), field.key);
      });
  });
}

function showBoxes(parent, fields, change) {
  const labels = joinLabels(parent, fields, (label) => {
    label
      .append("input")
      .attr("type", "checkbox")
      .style("accent-color", (field) => field.color);
    label.append("span").text((field) => field.label);
  });
  labels
    .select("input")
    .property("checked", (field) => field.isOn)
    .on("change", ({ target: { checked } }, field) => change(() => field.choose(checked)));
}
