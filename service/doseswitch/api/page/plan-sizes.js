// The size at which an estimator reaches a power, read from a simulated power curve.

import { quantile } from "./normal.js";
import { whole } from "./words.js";

const SIZE_STEP = 5;

/** In words, such as "about 240". `runs` is the number of simulated trials behind each of the curve's `points`. */
export function sizeForPower(points, estimator, wanted, runs) {
  const curve = points.map((point) => ({ size: point.arm_sizes.flexible, power: point.estimators[estimator].power }));
  const place = curve.findIndex(({ power }) => power >= wanted);
  if (place < 0) return `more than ${whole(curve.at(-1).size)}`;
  if (place === 0) return `${whole(curve[0].size)} or fewer`;

  // The normal quantile of a power is nearly a straight line in the root of the size. Powers of 0 and 1 have no
  // quantile, so they count as half a run away.
  const score = (power) => quantile(Math.min(Math.max(power, 0.5 / runs), 1 - 0.5 / runs));
  const below = curve[place - 1];
  const above = curve[place];
  const shareOfWay = (score(wanted) - score(below.power)) / (score(above.power) - score(below.power));
  const root = Math.sqrt(below.size) + shareOfWay * (Math.sqrt(above.size) - Math.sqrt(below.size));
  const size = Math.ceil(root ** 2 / SIZE_STEP) * SIZE_STEP;
  return `about ${whole(Math.min(size, above.size))}`;
}
