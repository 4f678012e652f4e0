// The numbers that a view shows: panels, each with a series of points for each method.

function pointsOf(study, view) {
  const matching = matchingRows(study, fixedKeys(view));
  const rows = placeableRows(view, matching);
  const panelGroups = groupedBy(rows, panelKeys(view));
  const axisCodes = axisKeys(view).map((key) => key.codes);
  const groups = withUnits(study, grouped(rows, axisCodes, panelGroups));
  const roles = keyRoles(study, view, panelGroups, groups);

  const members = panelGroups.firsts.map(() => new Set());
  groups.numbers.forEach((group, i) => members[panelGroups.numbers[i]].add(group));
  const sources = seriesSources(study, view).map((source) => ({
    ...source,
    averages: source.entries.map((estimates) => average(groups, estimates)),
  }));
  const panels = panelGroups.firsts.map((row, panel) => {
    const inOrder = sortedBy([...members[panel]], axisKeys(view), (group) => groups.firsts[group]);
    const series = sources.map((source) => ({
      method: source.method,
      points: seriesPoints(view, groups, inOrder, source.averages),
    }));
    return { row, series };
  });
  return {
    ...roles,
    rows,
    groups,
    sources,
    unplaced: matching.length - rows.length,
    panels: sortedBy(panels, roles.titled, (panel) => panel.row),
  };
}

// What becomes of each key. One that was left to be averaged may follow from those that are shown.
function keyRoles(study, view, panelGroups, groups) {
  const whole = groupedBy(groups.rows, []);
  const varying = study.keys.filter((key) => variesWithin(whole, key));
  const others = varying.filter((key) => ![...axisKeys(view), ...panelKeys(view)].includes(key));
  const averaged = others.filter((key) => variesWithin(groups, key));
  const following = others.filter((key) => !averaged.includes(key));
  const moving = following.filter((key) => variesWithin(panelGroups, key));
  return {
    constant: study.keys.filter((key) => !varying.includes(key) && !axisKeys(view).includes(key)),
    titled: varying.filter((key) => ![...axisKeys(view), ...averaged, ...moving].includes(key)),
    moving,
    averaged,
  };
}

// Each series has its estimates for every setting, and for every entry if those make the axis.
function seriesSources(study, view) {
  const { outcome, first, second } = view;
  if (view.kind === "difference") {
    const method = { label: `${first.label} − ${second.label}`, color: "#332288", marker: "o" };
    return [{ method, entries: [differencesOf(study, outcome, first, second)] }];
  }
  const chosen = outcome.index ? [view.entry] : [0];
  const entries = view.x === outcome.index ? d3.range(view.x.texts.length) : chosen;
  return shownMethods(study, view).map((method) => ({
    method,
    entries: entries.map((entry) => estimatesOf(study, outcome, method, entry)),
  }));
}

function seriesPoints(view, groups, chosen, byEntry) {
  const parts = byEntry.map((averages, entry) =>
    chosen.map((group) => ({
      row: groups.firsts[group],
      x: view.x.codes ? view.x.codes[groups.firsts[group]] : entry,
      value: averages.means[group],
      error: averages.errors[group],
      count: averages.counts[group],
      size: groups.sizes[group],
      averages,
      group,
    })),
  );
  return parts.length === 1 ? parts[0] : parts.flat();
}

function sortedBy(items, keys, rowOf) {
  return items.sort((first, second) => {
    for (const { codes } of keys) {
      const gap = codes[rowOf(first)] - codes[rowOf(second)];
      if (gap) return gap;
    }
    return 0;
  });
}

function allPoints(shown) {
  return [].concat(...shown.panels.flatMap((panel) => panel.series.map((one) => one.points)));
}
