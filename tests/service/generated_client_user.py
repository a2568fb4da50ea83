"""A program that uses the client which openapi-python-client generates. `test_description.py` runs it."""

import io
import os
import time
import zipfile

from fishcount_client import AuthenticatedClient, models
from fishcount_client.api.datasets import put_dataset
from fishcount_client.api.history import compare_results, list_results
from fishcount_client.api.jobs import get_job, get_job_csv, get_job_result, get_job_workbook, submit_job
from fishcount_client.api.standing_analyses import (
    get_standing_analysis,
    get_standing_result,
    get_standing_workbook,
    put_standing_analysis,
)
from fishcount_client.types import File

client = AuthenticatedClient(os.environ["FISHCOUNT_URL"], os.environ["FISHCOUNT_KEY"], raise_on_unexpected_status=True)
document = {"method": "removal", "columns": {"unit": ["site"], "counts": ["one", "two"]}}
analysis = models.RemovalAnalysis.from_dict(document)


def csv_file():
    return File(io.BytesIO(b"site,one,two\nMill Run,40,20\n"), "catch.csv")


def wait_for(poll):
    for _ in range(1000):
        if poll().status == "successful":
            return
        time.sleep(0.1)
    raise TimeoutError


as_rows = models.JobRequest.from_dict(
    {"analysis": document, "tables": {"catch": [{"site": "Mill Run", "one": 40, "two": 20}]}}
)
for body in (as_rows, models.SubmitJobFilesBody(analysis=analysis, catch=csv_file(), label="By file")):
    job = submit_job.sync(client=client, body=body)
    wait_for(lambda job=job: get_job.sync(job.id, client=client))
    result = get_job_result.sync(job.id, client=client)
    assert isinstance(result, models.RemovalResult)
    assert (result.tables.abundance[0]["site"], result.tables.abundance[0].caught) == ("Mill Run", 60)
assert job.label == "By file"
assert "Mill Run" in get_job_csv.sync(job.id, "abundance", client=client)
assert zipfile.is_zipfile(get_job_workbook.sync(job.id, client=client).payload)
assert submit_job.sync(client=client, body=models.JobRequest(analysis=analysis)).errors[0].code == "missing_table"

keys = models.Keys(catch=["site"])
body = models.PutDatasetFilesBody(catch=csv_file(), keys=keys, exact=True)
assert put_dataset.sync("streams", client=client, body=body).revision == 1
names = "streams", "trout"
put_standing_analysis.sync(*names, client=client, body=models.StandingRequest(analysis=analysis))
wait_for(lambda: get_standing_analysis.sync(*names, client=client))
standing = get_standing_result.sync(*names, client=client, revision=1)
assert isinstance(standing, models.RemovalStandingResult)
assert (standing.stale, standing.tables.abundance[0].estimate) == (False, result.tables.abundance[0].estimate)
assert zipfile.is_zipfile(get_standing_workbook.sync(*names, client=client).payload)
assert list_results.sync(*names, client=client).results[0].result_id == standing.result_id
assert compare_results.sync(*names, client=client, before="1").tables["abundance"].changes == []
