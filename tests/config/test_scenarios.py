import numpy as np
import pandas as pd
import pytest

from qbdjax.errors import InputError
from qbdjax.model.sources import read_configuration
from tests.sweep_cases import worked, write_toml

EXPECTED = {"service_time": [4.5, 5], "agents": [3, 4], "feedback_prob": [0.125, 0.2]}


def scenarios(folder, text, encoding="utf-8"):
    (folder / "s.csv").write_bytes(text.encode(encoding))
    path = write_toml(folder / "c.toml", worked(design={"table": "s.csv"}))
    return read_configuration(path).parameters.design


def as_lists(design):
    return {key: values.tolist() for key, values in design.columns.items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "service_time,agents,feedback_prob\n4.5,3,0.125\n5,4,0.2\n",
        "service_time,agents,feedback_prob\n270 s,3,12.5%\n0:05:00,4.0,0.2",
        "Service time (s);Agents;Feedback prob [%]\r\n270;3;12,5\r\n;;\r\n300;4;20\r\n",
        "service_time,agents,feedback_prob,Notes,# cost\n4.5,3,0.125,busy,7\n5,4,0.2,,8\n",
        ",service_time,agents,feedback_prob\nnorth,4.5,3,0.125\nsouth,5,4,0.2\n",
        "Plans\n\n,model.service_time,agents,feedback_prob,\n0,4.5,3,0.125,\n1,5,4,0.2,\n",
    ],
)
def test_a_table_reads_the_same_however_it_is_spelt(tmp_path, text, encoding):
    assert as_lists(scenarios(tmp_path, text, encoding)) == EXPECTED


def test_a_single_column_with_a_rate_in_its_header(tmp_path):
    design = scenarios(tmp_path, "arrival_rate (calls/h)\n30\n45\n")
    assert as_lists(design) == {"arrival_rate": [0.5, 0.75]}


def test_columns_can_come_from_a_data_frame():
    given = worked(design={"table": pd.DataFrame(EXPECTED)})
    assert as_lists(read_configuration(given).parameters.design) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agnets,capacity\n3,8\n", "unknown column 'agnets'. Did you mean 'agents'"),
        ("agents,retrial_prob\n3,0.5\n4,80\n", "line 3, column 'retrial_prob': .*\"80%\""),
        ("agents,capacity\n3,8\n,8\n", "line 3, column 'agents': the cell is empty"),
        ("agents,capacity\n3,8\n\n9,8\n", "line 4: capacity must be at least"),
        ("service_time,service_rate\n5,0.2\n", "repeats the column service_time"),
        ("agents,patience\n3,gamma\n", "line 2.* names no"),
        ("agents,patience_shape\n3,2\n", "no patience law has"),
        ("agents,patience_mean\n3,1\n4,\n", "line 3: patience_mean must be positive"),
        ("agents,service_time (moons)\n3,2\n", "not a known unit"),
        ("agents (thousands),capacity\n3,8\n", "takes no unit"),
        ("agents,capacity\n", "no scenarios"),
    ],
)
def test_a_bad_table_names_the_line_and_the_column(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scenarios(tmp_path, text)


def test_a_row_needs_only_the_parameters_of_its_own_law():
    laws = [{"family": "exponential", "mean": 1}, {"family": "gamma", "mean": 1}]
    table = {"patience": ["Gamma", "exponential"], "patience_shape": [2, None]}
    design = read_configuration(worked(patience=laws, design={"table": table})).parameters.design
    np.testing.assert_equal(design.columns, {"patience": [1, 0], "patience_shape": [2, np.nan]})
