"""Upload a file, run an analysis and save its report: python caller.py URL DATA REQUEST.json

Only the standard library is needed. A key, if the service wants one, is read from DOSESWITCH_API_KEY.
"""

import json
import os
import sys
import urllib.error
import urllib.request
import uuid
from pathlib import Path

url, data, request_file = sys.argv[1:]
key = os.environ.get("DOSESWITCH_API_KEY")


def call(path: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> bytes:
    headers = {"Prefer": "wait=30", **(headers or {}), **({"Authorization": f"Bearer {key}"} if key else {})}
    try:
        with urllib.request.urlopen(urllib.request.Request(url + path, body, headers)) as answer:
            return answer.read()
    except urllib.error.HTTPError as error:
        sys.exit(json.load(error)["detail"])


dataset = json.loads(call("/v1/datasets", Path(data).read_bytes()))
request = json.loads(Path(request_file).read_text()) | {"dataset": dataset["id"]}
job = json.loads(call("/v1/analyses", json.dumps(request).encode(), {"Idempotency-Key": str(uuid.uuid4())}))
while job["status"] in ("queued", "running"):
    job = json.loads(call(f"/v1/analyses/{job['id']}"))
if job["status"] != "succeeded":
    sys.exit(job["error"]["detail"] if job["error"] else job["status"])

for warning in job["result"]["warnings"]:
    print("Warning:", warning["message"])
for name, own in job["result"]["estimates"].items():
    print(f"{name}: {own['estimate']:.3f} ({own['ci']['lower']:.3f} to {own['ci']['upper']:.3f})")
Path("report.html").write_bytes(call(f"/v1/analyses/{job['id']}/report"))
