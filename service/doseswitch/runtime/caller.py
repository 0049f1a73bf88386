"""Upload, submit, wait and download, as any caller would."""

import time
from contextlib import suppress
from typing import IO, Any

import httpx2
from tqdm import tqdm

from doseswitch.errors import ProblemDetails, RefusalError, SetupError

_PATIENCE_SECONDS = 60


def run_analysis(client: httpx2.Client, file: IO[bytes] | bytes, options: list[tuple[str, str]], request: Any) -> Any:
    """The dataset, and the job once it has ended. Interrupted, it cancels the job."""
    dataset = _checked(client.post("/v1/datasets", content=file, params=tuple(options))).json()
    try:
        job = _checked(client.post("/v1/analyses", json=request | {"dataset": dataset["id"]})).json()
    except RefusalError:
        client.delete(f"/v1/datasets/{dataset['id']}")
        raise
    try:
        return dataset, _follow(client, job)
    except KeyboardInterrupt:
        with suppress(httpx2.TransportError):
            client.post(f"/v1/analyses/{job['id']}/cancel", timeout=5)
        raise


def download(client: httpx2.Client, path: str) -> bytes:
    """`path` is one of a job's links. They start at the host's root, and the client's address may lie below it."""
    return _checked(client.get(path[path.rindex("/v1/") :])).content


def _follow(client: httpx2.Client, job: Any) -> Any:
    heard = time.monotonic()
    # The bar shows only on a terminal.
    with tqdm(total=1.0, bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}", disable=None, leave=False) as bar:
        while job["finished_at"] is None:
            bar.set_description_str(job["status"].capitalize())
            bar.update(job["progress"] - bar.n)
            try:
                job = _checked(client.get(f"/v1/analyses/{job['id']}", headers={"Prefer": "wait=1"})).json()
                heard = time.monotonic()
            except (httpx2.TransportError, RefusalError) as error:
                # The job outlives a restart of the service.
                if getattr(error, "status", 503) != 503 or time.monotonic() - heard > _PATIENCE_SECONDS:
                    raise
                time.sleep(1)
    return job


def _checked(answer: httpx2.Response) -> httpx2.Response:
    if answer.is_success:
        return answer
    try:
        details = ProblemDetails.model_validate_json(answer.content)
    except ValueError:
        raise SetupError(f"The answer was HTTP {answer.status_code}, and not from doseswitch. Check --url.") from None
    raise RefusalError(*details.errors, status=details.status)
