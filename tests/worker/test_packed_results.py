import json

import pytest

import fishcount
from tests.harness import QUICK, survey
from worker.packed_results import decompress, pack_result


@pytest.mark.parametrize("key", ["site", "Žabí název", 'a "quoted" \\ name', "column1"])
def test_a_packed_result_is_its_document_in_the_same_order(key):
    analysis = {**QUICK, "columns": {**QUICK["columns"], "unit": [key]}, "by": ["species"]}
    result = fishcount.analyse(analysis, {"catch": [{key: row.pop("site"), **row} for row in survey(species=2)]})
    assert json.dumps(json.loads(decompress(pack_result(result)))) == json.dumps(result.to_dict())
