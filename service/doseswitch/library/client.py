"""Upload, submit and wait, on a running service."""

import json
import os
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any, Self

import httpx2
import pyarrow as pa

from doseswitch.analysis.request import AnalysisRequest
from doseswitch.errors import ProblemDetails, RefusalError, SetupError, UnreachableError
from doseswitch.library.inputs import Data, Options, Request, open_data, request_fields, with_keywords
from doseswitch.library.progress import progress_bar
from doseswitch.library.recipes import Derivation, Recipe, Upload, all_notes, in_order, refused_as, titles_of
from doseswitch.library.results import Analyzed, Simulated
from doseswitch.library.sources import recipe_of
from doseswitch.reports.tables.patients import patients_from_csv
from doseswitch.simulation.request import SimulationRequest

_TIMEOUT = httpx2.Timeout(1800, connect=10)
_POLL: dict[str, Any] = {"headers": {"Prefer": "wait=1"}, "timeout": 20}
# With these, the service or a proxy before it asks to be tried again.
_RETRY_STATUSES = {429, 502, 503, 504}
_LONGEST_PAUSE_SECONDS = 5
# An address that has never answered is more likely wrong than restarting.
_FIRST_CONTACT_SECONDS = 3


class Client:
    """A doseswitch service. Without `key`, DOSESWITCH_API_KEY is used, if it is set.

    A call that is cut off or told to come back is repeated for `patience` seconds. It carries an idempotency key, so
    no dataset or job is made twice. Then it raises UnreachableError, or the service's RefusalError.
    """

    def __init__(self, url: str, key: str | None = None, *, patience: float = 60) -> None:
        if key is None:
            key = os.environ.get("DOSESWITCH_API_KEY", "")
        key = key.strip()
        if not (key.isascii() and key.isprintable()):
            raise SetupError("The key has characters that no key has. Copy it again.")
        try:
            # Patient data for this machine must not go by way of a proxy.
            local = httpx2.URL(url).host in ("localhost", "127.0.0.1", "::1")
            headers = {"Authorization": f"Bearer {key}"} if key else {}
            self.http = httpx2.Client(base_url=url, headers=headers, trust_env=not local, timeout=_TIMEOUT)
        except httpx2.InvalidURL:
            raise UnreachableError("The service's address is no URL. Write it as https://host/path.") from None
        self._key = key
        self._patience = patience
        self._has_answered = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections to the service."""
        self.http.close()

    def analyze(
        self,
        data: Data = None,
        request: Request | None = None,
        options: Options | None = None,
        *,
        progress: bool | None = None,
        **fields: Any,
    ) -> Analyzed:
        """Estimate the effect in switchers, as `doseswitch.analyze` does. The datasets and the job stay on the service.

        For a list or a `Dataset`, each file is uploaded and the steps run there. With None for `data`, the request's
        "dataset" is one that is there already.
        """
        asked = with_keywords(request, fields, AnalysisRequest)
        job, notes = self.analysis_job(data, asked, options, progress=progress)
        return Analyzed.of(job, notes).with_patients(_PatientsOnService(self, job["id"]))

    def simulate(self, request: Request | None = None, *, progress: bool | None = None, **fields: Any) -> Simulated:
        """Find the bias, coverage and power of a design, as `doseswitch.simulate` does."""
        job = self._submit("simulations", with_keywords(request, fields, SimulationRequest))
        return Simulated.of(self._follow("simulations", job, progress))

    def analysis_job(
        self, data: Data, request: Request, options: Options | None = None, *, progress: bool | None = None
    ) -> tuple[dict[str, Any], list[str]]:
        """Run an analysis as `analyze` does, and give the JSON of the ended job and the dataset's notes."""
        fields = request_fields(request)
        if data is None:
            if options:
                raise TypeError("Options say how to read data, and a stored dataset has been read. Leave them out.")
            job = self._submit("analyses", fields)
            notes = self._call("GET", f"/v1/datasets/{job['request']['dataset']}").json()["notes"]
        else:
            job, notes = self._submit_with_data(recipe_of(data, options), fields)
        return self._follow("analyses", job, progress), notes

    def patients(self, analysis_id: str) -> pa.Table:
        """The per-patient file of an analysis that is on the service, as an Arrow table."""
        return patients_from_csv(self._call("GET", f"/v1/analyses/{analysis_id}/patients").content)

    def report(self, analysis_id: str, *, word: bool = False) -> bytes:
        """The report of an analysis that is on the service: HTML, or with `word` a Word file."""
        name = "report.docx" if word else "report"
        return self._call("GET", f"/v1/analyses/{analysis_id}/{name}").content

    def _reopened(self) -> "Client":
        return Client(str(self.http.base_url), self._key, patience=self._patience)

    def _submit_with_data(self, recipe: Recipe, fields: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """Make the recipe's datasets on the service, and submit an analysis. Gives the job and the notes."""
        titles = titles_of(recipe)
        ids: dict[Recipe, str] = {}
        notes = {}
        try:
            for part in in_order(recipe):
                with refused_as(titles.get(part)):
                    dataset = self._upload(part) if isinstance(part, Upload) else self._derive(part, ids)
                ids[part] = dataset["id"]
                notes[part] = dataset["notes"]
            return self._submit("analyses", fields | {"dataset": ids[recipe]}), all_notes(recipe, notes)
        except (RefusalError, OSError):
            # No job will use the datasets, so they should not stay behind.
            with suppress(httpx2.TransportError):
                for dataset_id in reversed(ids.values()):
                    self.http.delete(f"/v1/datasets/{dataset_id}")
            raise
        except UnreachableError as error:
            if not ids:
                raise
            paths = ", ".join(f"/v1/datasets/{dataset_id}" for dataset_id in ids.values())
            raise UnreachableError(f"{error} The data stays there, as {paths}.") from None

    def _derive(self, derivation: Derivation, ids: Mapping[Recipe, str]) -> Any:
        path = f"/v1/datasets/{derivation.route}"
        return self._call("POST", path, json=derivation.fields_with(ids), headers=_idempotency_header()).json()

    def _upload(self, upload: Upload) -> Any:
        given = upload.options.model_dump(exclude_defaults=True)
        # As JSON, so that a comma in an item does not part it.
        query = {name: json.dumps(value) if isinstance(value, list) else value for name, value in given.items()}
        with open_data(upload.content) as file:
            return self._call("POST", "/v1/datasets", file, params=query, headers=_idempotency_header()).json()

    def _submit(self, collection: str, fields: Mapping[str, Any]) -> Any:
        headers = _idempotency_header() | {"Content-Type": "application/json"}
        arguments: dict[str, Any] = {"content": json.dumps(fields), "headers": headers}
        try:
            return self._call("POST", f"/v1/{collection}", **arguments).json()
        except KeyboardInterrupt:
            # The job may have been made. Asking again is the only way to learn its id.
            with suppress(httpx2.TransportError, ValueError, KeyError):
                job = self.http.post(f"/v1/{collection}", timeout=5, **arguments).json()
                self.http.post(f"/v1/{collection}/{job['id']}/cancel", timeout=5)
            raise

    def _follow(self, collection: str, job: dict[str, Any], progress: bool | None) -> dict[str, Any]:
        """Wait for the job to end, and give its JSON. An interruption cancels the job."""
        path = f"/v1/{collection}/{job['id']}"
        try:
            with progress_bar(progress) as show:
                while job["finished_at"] is None:
                    show(job["progress"], job["status"])
                    job = self._call("GET", path, **_POLL).json()
        except KeyboardInterrupt:
            with suppress(httpx2.TransportError):
                self.http.post(f"{path}/cancel", timeout=5)
            raise
        except UnreachableError as error:
            raise UnreachableError(f"{error} The job goes on, as {path}.") from None
        job["request"].pop("callback_url", None)  # no part of a result, or of its report
        return job

    def _call(self, method: str, path: str, file: IO[bytes] | None = None, **arguments: Any) -> httpx2.Response:
        """Send a request until doseswitch answers it, or until patience runs out. `file` is its body."""
        first_failure = None
        pause = 0.1
        while True:
            try:
                if file:
                    file.seek(0)
                    arguments["content"] = file
                answer = self.http.request(method, path, **arguments)
            except httpx2.TransportError as error:
                failure: Exception = self._unreachable(type(error).__name__)
                # A connection that was cut off shows that something listens at the address.
                self._has_answered |= isinstance(error, httpx2.ReadError | httpx2.RemoteProtocolError)
                asked_pause = 0
            else:
                self._has_answered = True
                if answer.is_success and _is_from_doseswitch(answer, path):
                    return answer
                failure = self._failure(answer)
                asked_pause = _retry_after(answer)
                if answer.status_code not in _RETRY_STATUSES:
                    raise failure
            first_failure = first_failure or time.monotonic()
            pause = max(min(2 * pause, _LONGEST_PAUSE_SECONDS), asked_pause)
            patience = self._patience if self._has_answered else min(self._patience, _FIRST_CONTACT_SECONDS)
            if time.monotonic() + pause > first_failure + patience:
                raise failure
            time.sleep(pause)

    def _failure(self, answer: httpx2.Response) -> Exception:
        with suppress(ValueError):
            return ProblemDetails.model_validate_json(answer.content).as_error()
        if answer.status_code in _RETRY_STATUSES:
            return self._unreachable(f"HTTP {answer.status_code}")
        cure = "A proxy limits the size of uploads." if answer.status_code == 413 else "Check the address."
        return SetupError(f"The answer was HTTP {answer.status_code}, and not from doseswitch. {cure}")

    def _unreachable(self, cause: str) -> UnreachableError:
        address = self.http.base_url.copy_with(userinfo=b"")
        return UnreachableError(f"Cannot reach {address} ({cause}). Check the address, and that the service runs.")


class _PatientsOnService:
    """Fetches an analysis's patients when called, so that rows leave the service only for a caller who wants them.

    It outlives its client's connections. A pickle of it has the address but not the key, and uses DOSESWITCH_API_KEY.
    """

    def __init__(self, client: Client, analysis_id: str) -> None:
        self._client: Client | None = client
        self._address = str(client.http.base_url.copy_with(userinfo=b""))
        self._analysis_id = analysis_id

    def __call__(self) -> pa.Table:
        client = self._client
        if client and not client.http.is_closed:
            return client.patients(self._analysis_id)
        with client._reopened() if client else Client(self._address) as reopened:
            return reopened.patients(self._analysis_id)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None}

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def _idempotency_header() -> dict[str, str]:
    return {"Idempotency-Key": uuid.uuid4().hex}


def _is_from_doseswitch(answer: httpx2.Response, path: str) -> bool:
    """A proxy's sign-in page has the status of a success too, but it does not begin as the answer to this path does."""
    if path.endswith("/report"):
        return True
    start = {"report.docx": b"PK", "patients": b"row,"}.get(path.rpartition("/")[2], b"{")
    return answer.content.lstrip().startswith(start)


def _retry_after(answer: httpx2.Response) -> int:
    seconds = answer.headers.get("Retry-After", "")
    return int(seconds) if seconds.isdecimal() else 0
