// Quantiles of the beta and t laws, for intervals over draws.

const Z_95 = 1.959963984540054;

// Stirling's series, after moving the argument to where that is accurate.
function logGamma(x) {
  let product = 1;
  for (; x < 12; x++) product *= x;
  const s = 1 / (x * x);
  const series = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / x;
  return (x - 0.5) * Math.log(x) - x + 0.5 * Math.log(2 * Math.PI) + series - Math.log(product);
}

// The continued fraction of the incomplete beta function (DLMF 8.17.22), by Lentz's method.
function betaFraction(x, a, b) {
  let [value, above, below] = [1, 1, 0];
  for (let step = 1; step < 20000; step++) {
    const m = step >> 1;
    const top = step % 2 ? -(a + m) * (a + b + m) : m * (b - m);
    const term = (top * x) / ((a + step - 1) * (a + step));
    below = 1 / (1 + term * below || 1e-300);
    above = 1 + term / above || 1e-300;
    value *= above * below;
    if (Math.abs(above * below - 1) < 1e-13) break;
  }
  return 1 / value;
}

// Newton's method on the logarithms, which suits a lower tail. A bracket keeps it safe.
function lowerBetaQuantile(probability, a, b) {
  if (!(a > 0 && b > 0)) return NaN;
  const logBeta = logGamma(a) + logGamma(b) - logGamma(a + b);
  const mean = a / (a + b);
  let [low, high] = [0, 1];
  let x = Math.max(mean - Z_95 * Math.sqrt((mean * (1 - mean)) / (a + b + 1)), mean / 4);
  for (let step = 0; step < 100; step++) {
    const front = Math.exp(a * Math.log(x) + b * Math.log1p(-x) - logBeta);
    const share =
      x < (a + 1) / (a + b + 2)
        ? (front * betaFraction(x, a, b)) / a
        : 1 - (front * betaFraction(1 - x, b, a)) / b;
    if (share < probability) low = x;
    else high = x;
    const next = x * Math.exp((Math.log(probability / share) * share * (1 - x)) / front);
    if (next < 1e-300 || Math.abs(next - x) < 1e-9 * x) return next;
    x = next > low && next < high ? next : (low + high) / 2;
  }
  return x;
}

const tQuantiles = new Map();

// The 97.5% point.
function tQuantile(degrees) {
  if (!tQuantiles.has(degrees)) {
    const x = lowerBetaQuantile(0.05, degrees / 2, 0.5);
    tQuantiles.set(degrees, Math.sqrt((degrees * (1 - x)) / x));
  }
  return tQuantiles.get(degrees);
}

// As `bounds_over_draws` in results/intervals.py.
function boundsOverDraws(count, total, squares) {
  function lower(total, squares) {
    const mean = total / (count + 1);
    if (mean < 1e-12) return 0;
    const variance = (squares / (count + 1) - mean ** 2) / (count + 2);
    const size = (mean * (1 - mean)) / variance - 1;
    return lowerBetaQuantile(0.025, mean * size, (1 - mean) * size);
  }
  if (count < 2) return [NaN, NaN];
  return [lower(total, squares), 1 - lower(count - total, count - 2 * total + squares)];
}
