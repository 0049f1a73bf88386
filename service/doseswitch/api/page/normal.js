// The standard normal distribution, which JavaScript lacks.

/** Beyond this many standard deviations, a tail holds less than the rounding error. */
export const FAR = 8;

export const density = (z) => Math.exp(-(z ** 2) / 2) / Math.sqrt(2 * Math.PI);

/** The probability of a value below z, from the series z + z³/3 + z⁵/15 + …, whose terms all have one sign. */
export function shareBelow(z) {
  if (Math.abs(z) > FAR) return z < 0 ? 0 : 1;
  let sum = 0;
  let term = z;
  for (let divisor = 3; sum + term !== sum; divisor += 2) {
    sum += term;
    term *= z ** 2 / divisor;
  }
  return 0.5 + density(z) * sum;
}

/** The z at which a rising function reaches `wanted`, by bisection. */
export function solve(rising, wanted) {
  let lower = -FAR;
  let upper = FAR;
  while (upper - lower > 1e-10) {
    const middle = (lower + upper) / 2;
    if (rising(middle) < wanted) lower = middle;
    else upper = middle;
  }
  return (lower + upper) / 2;
}

/** The z that has this share of the distribution below it. */
export const quantile = (share) => solve(shareBelow, share);
