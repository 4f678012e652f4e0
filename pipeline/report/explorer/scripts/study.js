// The study's keys, methods and outcomes. A "row" is a setting's place, and a "code" is the place
// of a value among those of its key.

async function openStudy(contents) {
  const keys = await Promise.all(
    contents.keys.map(async (key) => ({ ...withNumbers(key), codes: await unpack(key.codes) })),
  );
  const named = (name) => keys.find((key) => key.name === name);
  for (const key of keys) key.tied = keys.filter((other) => other.leader === key.name);
  return {
    ...contents,
    keys,
    ranked: contents.ranked.map(named),
    firstView: { x: named(contents.firstView.x), panels: contents.firstView.panels.map(named) },
    draw: named("draw"),
    methods: contents.methods.map((method, place) => ({ ...method, place })),
    outcomes: contents.outcomes.map((outcome) => ({
      ...outcome,
      index: outcome.index && withNumbers(outcome.index),
    })),
    columns: await unpackAll(contents.columns),
  };
}

function withNumbers(key) {
  return { ...key, numbers: key.isNumber ? key.texts.map(Number) : null };
}

// Unpacked when first shown, so that the page opens quickly.
async function loadOutcome(outcome, isDifference) {
  outcome.arrays ??= await unpackAll(outcome.columns);
  if (isDifference && outcome.paired) outcome.pairedArrays ??= await unpackAll(outcome.paired);
}

// The given block of each array, with an entry for each setting.
function blockOf(study, arrays, block) {
  const start = block * study.settingCount;
  const cut = ([name, array]) => [name, array.subarray(start, start + study.settingCount)];
  return Object.fromEntries(Object.entries(arrays).map(cut));
}

function estimatesOf(study, outcome, method, entry = 0) {
  return blockOf(study, outcome.arrays, entry * study.methods.length + method.place);
}

function differencesOf(study, outcome, first, second) {
  if (!outcome.paired) {
    const [one, other] = [first, second].map((method) => estimatesOf(study, outcome, method));
    return {
      values: one.values.map((value, row) => value - other.values[row]),
      // The sum is an upper bound, however the two methods covary.
      errors: one.errors.map((error, row) => error + other.errors[row]),
    };
  }
  const [low, high] = d3.extent([first.place, second.place]);
  const pair = low * study.methods.length - (low * (low + 1)) / 2 + high - low - 1;
  const { values, errors } = blockOf(study, outcome.pairedArrays, pair);
  return { values: first.place === low ? values : values.map((value) => 0 - value), errors };
}
