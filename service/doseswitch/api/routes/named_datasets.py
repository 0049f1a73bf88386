"""The dataset that a request names by its id."""

import hashlib

from doseswitch import example
from doseswitch.api.context import Service
from doseswitch.errors import RefusalError
from doseswitch.store import datasets
from doseswitch.store.database import single_statements, transaction
from doseswitch.store.models import DEFAULT_PROJECT, DatasetRecord
from doseswitch.tables.lineage import trace_file
from doseswitch.tables.options import UploadOptions
from doseswitch.tables.packed import pack_file


def own_id(project: str, dataset_id: str) -> str:
    """Each project has its own copy of the bundled example."""
    if dataset_id != example.DATASET_ID or project == DEFAULT_PROJECT:
        return dataset_id
    return f"{dataset_id}-{hashlib.sha256(project.encode()).hexdigest()[:32]}"


def find_dataset(service: Service, project: str, named: str, pointer: str) -> DatasetRecord:
    """A dataset that a request names. The bundled example is stored when it is first named."""
    dataset_id = own_id(project, named)
    try:
        with single_statements(service.engine) as session:
            return datasets.get_dataset(session, project, dataset_id, pointer, hold=False)
    except RefusalError:
        if named != example.DATASET_ID:
            raise

    packed = pack_file(example.data())
    trace = trace_file(example.FILE_NAME, UploadOptions(), packed)
    with transaction(service.engine) as session:
        datasets.add_dataset(session, project, packed, trace, id=dataset_id, name=example.FILE_NAME)
        return datasets.get_dataset(session, project, dataset_id, pointer)
