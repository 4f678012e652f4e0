// Means over settings. This must give the numbers of results/averaging.py.

// Numbers the rows that agree in these columns, in order of appearance. `firsts` has a row of each.
function grouped(rows, columns, within = null) {
  const numbers = within ? within.numbers.slice() : new Int32Array(rows.length);
  let firsts = within ? within.firsts : rows.slice(0, 1);
  for (const column of columns) {
    const [known, before] = [new Map(), firsts.length];
    firsts = [];
    for (let i = 0; i < rows.length; i++) {
      const pair = column[rows[i]] * before + numbers[i];
      let number = known.get(pair);
      if (number === undefined) known.set(pair, (number = firsts.push(rows[i]) - 1));
      numbers[i] = number;
    }
  }
  return { rows, numbers, firsts };
}

function groupedBy(rows, keys) {
  return grouped(
    rows,
    keys.map((key) => key.codes),
  );
}

function variesWithin({ rows, numbers, firsts }, key) {
  return rows.some((row, i) => key.codes[row] !== key.codes[firsts[numbers[i]]]);
}

// Adds the independent units of each group: draws if those are averaged, or else the settings that
// share their random numbers.
function withUnits(study, groups) {
  const { rows, numbers } = groups;
  const byDraws = Boolean(study.draw) && variesWithin(groups, study.draw);
  const column = byDraws ? study.draw.codes : study.columns.seeds;
  const units = column ? grouped(rows, [column], groups).numbers : rows.map((_, i) => i);
  const groupOfUnit = [];
  const sizes = new Int32Array(groups.firsts.length);
  for (let i = 0; i < rows.length; i++) {
    groupOfUnit[units[i]] = numbers[i];
    sizes[numbers[i]]++;
  }
  return { ...groups, byDraws, units, groupOfUnit, sizes };
}

// For each group: the mean of the settings that have a value, and what `interval` needs.
function average(groups, { values, errors, low, high }) {
  const { rows, numbers, units, groupOfUnit, byDraws } = groups;

  function sums(places, length, term) {
    const totals = new Float64Array(length);
    for (let i = 0; i < rows.length; i++) {
      if (!Number.isNaN(values[rows[i]])) totals[places[i]] += term(rows[i], numbers[i]);
    }
    return totals;
  }
  const inGroups = (term) => sums(numbers, groups.firsts.length, term);
  const inUnits = (term) => sums(units, groupOfUnit.length, term);
  function overUnits(terms) {
    const totals = new Float64Array(groups.firsts.length);
    for (let unit = 0; unit < terms.length; unit++) totals[groupOfUnit[unit]] += terms[unit];
    return totals;
  }

  const counts = inGroups(() => 1);
  const means = inGroups((row) => values[row]).map((total, group) => total / counts[group]);
  const combined = (term) =>
    overUnits(inUnits(term).map((sum) => sum * sum)).map((sum, g) => Math.sqrt(sum) / counts[g]);

  if (!byDraws) {
    return {
      counts,
      means,
      errors: combined((row) => errors[row]),
      below: low && combined((row) => values[row] - low[row]),
      above: high && combined((row) => high[row] - values[row]),
    };
  }
  const weights = inUnits(() => 1);
  const draws = overUnits(weights.map((weight) => Math.min(weight, 1)));
  const spread = combined((row, group) => values[row] - means[group]);
  const square = (total, unit) => total ** 2 / Math.max(weights[unit], 1);
  return {
    counts,
    means,
    errors: spread.map((x, g) => (draws[g] > 1 ? x * Math.sqrt(draws[g] / (draws[g] - 1)) : NaN)),
    draws,
    squares: low && overUnits(inUnits((row) => values[row]).map(square)),
  };
}

// The 95% bounds of a point. They can be costly, so they are found only for points that need them.
function interval({ averages, group, value, error }) {
  if (averages.below) return [value - averages.below[group], value + averages.above[group]];
  const draws = averages.draws?.[group];
  if (averages.squares) {
    const squares = averages.squares[group] / averages.counts[group];
    return boundsOverDraws(draws, draws * value, draws * squares);
  }
  const margin = error * (draws > 1 ? tQuantile(draws - 1) : Z_95);
  return [value - margin, value + margin];
}
