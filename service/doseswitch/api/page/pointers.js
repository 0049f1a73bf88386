// JSON pointers, by which fields, requests and refusals name the same places. No field of a request has a / or a ~.

const steps = (pointer) => pointer.split("/").slice(1);
const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
export const within = (pointer, outer) => `${pointer}/`.startsWith(`${outer}/`);
export const parentOf = (pointer) => pointer.slice(0, pointer.lastIndexOf("/"));

/** In a request, null is the same as absent. */
export const valueAt = (tree, pointer) => steps(pointer).reduce((part, step) => part?.[step], tree) ?? undefined;

/** Makes the parents even for no value, so that the service names the absent field rather than its parent. */
export function setAt(tree, pointer, value) {
  const parent = steps(parentOf(pointer)).reduce((part, step) => (part[step] ??= {}), tree);
  if (value !== undefined) parent[steps(pointer).at(-1)] = structuredClone(value);
}

/** The parts of `wanted` that `found` lacks or has otherwise, as [pointer, value]. */
export function differences(wanted, found, pointer = "") {
  if (isObject(wanted) && isObject(found)) {
    return Object.entries(wanted).flatMap(([name, part]) => differences(part, found[name], `${pointer}/${name}`));
  }
  return wanted === null || same(wanted, found) ? [] : [[pointer, wanted]];
}
