// Every call to the service.

import { askForKey, currentKey } from "./key.js";

/** Where the service is, with any prefix. */
export const SERVICE = new URL("..", import.meta.url);

const RETRY_MILLISECONDS = 2000;

/** `errors` are the API's own: each has a `detail`, and may have a `pointer`. Status 0 means no answer. */
export class Refusal extends Error {
  constructor(status, errors) {
    super(errors[0].detail);
    this.status = status;
    this.errors = errors;
  }
}

export const errorsOf = (fault) => fault.errors ?? [{ detail: `The page failed: ${fault.message}` }];

async function refusalOf(answer) {
  // A proxy's own error page is no JSON.
  const body = await answer.json().catch(() => ({}));
  const errors = body.errors ?? [{ detail: `The service answered with status ${answer.status}.` }];
  if (answer.status === 401) return new Refusal(401, [{ detail: "The service needs a key. Try again to give one." }]);
  const start = answer.status === 403 ? "That is not allowed. " : "";
  return new Refusal(
    answer.status,
    errors.map((error) => ({ ...error, detail: start + error.detail })),
  );
}

async function call(path, { headers, ...options } = {}) {
  for (;;) {
    const key = currentKey();
    const sent = { ...options, headers: { ...headers, ...(key && { Authorization: `Bearer ${key}` }) } };
    const answer = await fetch(new URL(path, SERVICE), sent).catch(() => {
      throw new Refusal(0, [{ detail: "The service gave no answer." }]);
    });
    if (answer.ok) return answer;
    // Another call may have got a key while this one was under way.
    const hasNewKey = currentKey() && currentKey() !== key;
    if (answer.status !== 401 || !(hasNewKey || (await askForKey()))) throw await refusalOf(answer);
  }
}

const json = async (path, options) => (await call(path, options)).json();
const jobPath = (id, collection = "analyses") => `v1/${collection}/${encodeURIComponent(id)}`;

export const list = (collection, query) => json(`v1/${collection}?${new URLSearchParams(query)}`);
export const getDataset = (id) => json(`v1/datasets/${encodeURIComponent(id)}`);
export const getJob = (id, collection) => json(jobPath(id, collection));
export const cancelJob = (id, collection) => json(`${jobPath(id, collection)}/cancel`, { method: "POST" });
export const isLive = (job) => ["queued", "running"].includes(job.status);

const post = (path, body, signal) =>
  json(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal });

export const submit = (request) => post("v1/analyses", request);
export const submitSimulation = (request) => post("v1/simulations", request);
export const countPatients = (request, signal) => post("v1/analyses/counts", request, signal);
export const derive = (recipe, signal) => post("v1/datasets/derived", recipe, signal);
export const buildFromAdam = (recipe, signal) => post("v1/datasets/adam", recipe, signal);

/** Store a file as a dataset, read with these options. Resolves to the dataset. */
export function upload(file, options, signal) {
  const body = new FormData();
  body.append("file", file);
  return json(`v1/datasets?${new URLSearchParams(options)}`, { method: "POST", body, signal });
}

/** One of a job's `links`. Its prefix is the one that the service was told of, so the page's own replaces it. */
export const getLinked = async (link) => (await call(link.slice(link.lastIndexOf("/v1/") + 1))).blob();

/** The first example of an analysis in the service's OpenAPI document. */
export async function exampleRequest() {
  const { examples } = (await json("openapi.json")).paths["/v1/analyses"].post.requestBody.content["application/json"];
  return Object.values(examples)[0].value;
}

/** The job, once it has ended or a second has passed; or null while the service is away, since the job outlives that. */
export async function waitForJob(id, collection) {
  try {
    return await json(jobPath(id, collection), { headers: { Prefer: "wait=1" } });
  } catch (fault) {
    if (fault.status >= 400 && fault.status < 500) throw fault;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
    return null;
  }
}
