// Bounds on signs and sizes, from standard errors and the thresholds that hold for all of them.

const SAFETY = 1 + 1e-7; // on a p-value, so that rounding here cannot add a claim

// By Stirling's series, after stepping up to where it is exact to double precision.
function logGamma(x) {
  let product = 1;
  for (; x < 15; x++) product *= x;
  const r = 1 / (x * x);
  const series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / x;
  return (x - 0.5) * Math.log(x) - x + 0.5 * Math.log(2 * Math.PI) + series - Math.log(product);
}

// 1 / (1 + d(1) / (1 + d(2) / (1 + …))), by Lentz's method.
function continuedFraction(d) {
  let value = 1;
  for (let k = 1, up = 1, down = 0; k < 20000; k++) {
    const term = d(k);
    down = 1 / (1 + term * down || 1e-300);
    up = 1 + term / up || 1e-300;
    value *= up * down;
    if (Math.abs(up * down - 1) < 1e-14) break;
  }
  return 1 / value;
}

// The regularised incomplete beta function at x = 1 - y.
function incompleteBeta(a, b, x, y) {
  if (x > (a + 1) / (a + b + 2)) return 1 - incompleteBeta(b, a, y, x);
  const logX = y < 0.5 ? Math.log1p(-y) : Math.log(x);
  const front = a * logX + b * Math.log(y) + logGamma(a + b) - logGamma(a) - logGamma(b);
  const term = (k, j = k >> 1) => (x * (k % 2 ? -(a + j) * (a + b + j) : j * (b - j))) / ((a + k - 1) * (a + k));
  return (Math.exp(front) * continuedFraction(term)) / a;
}

// 2 P(Z > z): a series near 0, and Laplace's fraction in the tail.
function normalTails(z) {
  const density = Math.sqrt(2 / Math.PI) * Math.exp((-z * z) / 2);
  if (z > 2) return (density / z) * continuedFraction((k) => k / (z * z));
  let sum = 0;
  for (let k = 1, term = z; term > 1e-17; k += 2, term *= (z * z) / k) sum += term;
  return 1 - density * sum;
}

function twoSided(t, df) {
  if (!(t > 0)) return 1;
  if (t > 1e150) t = 1e150;
  return df === Infinity ? normalTails(t) : incompleteBeta(df / 2, 0.5, df / (df + t * t), (t * t) / (df + t * t));
}

// The number of the first limit that p is within, or the number of limits if there is none.
function capOf(p, limits) {
  let [low, high] = [0, limits.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (p <= limits[middle]) high = middle;
    else low = middle + 1;
  }
  return low < limits.length ? low : Infinity;
}

// The least number of members beyond a size. The side is 1 for up, -1 for down and 0 for both.
// Calibrated regions count one at a time here, as they do in the library's `size_of`.
function minBeyond({ estimates, se, df, limits, regionLimits, capsBoth }, members, size, side) {
  const [found, pvalues] = [[], []];
  for (const i of members) {
    const score = ((side ? side * estimates[i] : Math.abs(estimates[i])) - size) / se[i];
    if (!(score > 0)) continue;
    found.push(i);
    pvalues.push(SAFETY * twoSided(score, df[df.length > 1 ? i : 0]));
  }
  const numbers = [...found.keys()];
  const least = nestedMinTrue(pvalues.map((p) => capOf(p, limits)), numbers);
  if (!regionLimits) return least;
  const regions = { caps: pvalues.map((p) => capOf(p, regionLimits)), holdersOf: (k) => capsBoth.regions.holdersOf(found[k]) };
  return Math.max(least, minTrueByOneRegion(regions, numbers));
}

// The largest size that half of the members are certified to exceed; null if there is none.
function sizeOfHalf(study, members) {
  const needed = Math.max(Math.ceil(members.length / 2), 1);
  const known = Array.from(members).filter((i) => study.se[i] < Infinity);
  const holds = (size) => minBeyond(study, known, size, 0) >= needed;
  if (known.length < needed || !holds(0)) return null;
  let low = 0;
  let high = Float64Array.from(known, (i) => Math.abs(study.estimates[i])).sort()[known.length - needed];
  for (let step = 0; step < 60 && high - low > 1e-6 * high; step++) {
    const middle = (low + high) / 2;
    if (holds(middle)) low = middle;
    else high = middle;
  }
  return low;
}

// To three digits, never more than it is.
function sizeText(size) {
  if (!(size > 0)) return size === 0 ? "0" : "–";
  const unit = 10 ** (Math.floor(Math.log10(size)) - 2);
  return String(Number((Math.floor(size / unit) * unit).toPrecision(3)));
}

// The counts up and down, cut down in proportion until they add up to at most the discoveries.
function signsWithin(study, members, least = Infinity) {
  const signs = [study.capsUp, study.capsDown].map((caps) => minTrue(caps, members));
  const total = signs[0] + signs[1];
  return total > least ? signs.map((own) => Math.floor((own * least) / total)) : signs;
}

// The answer's lines on effects, but for the size of half, which is slower.
function showSides(study, members, least) {
  [byId("min-up").textContent, byId("min-down").textContent] = signsWithin(study, members, least).map(count);
  if (study.se) byId("size-of").textContent = "…";
}

function showSizeOfHalf(study, members) {
  const areHalfTrue = 2 * study.shownLeast >= members.length;
  if (study.se) byId("size-of").textContent = sizeText(areHalfTrue ? sizeOfHalf(study, members) : null);
}
