import csv

import pytest

import jaxinspect as ji

QUICK = {"samples": 4096, "lives": 512}
TABLE = """Name,shocks.rate,costs.repair,schedule.after_shock,defects.count
calm,0.2,,,
../../busy,1.0,700,None,0 0 0 0.5 0.5
=1+1,,1200,,
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "fleet.csv").write_text(TABLE)
    return tmp_path / "fleet.csv"


def test_each_component_gets_the_policy_it_would_get_alone(weld, table, tmp_path):
    result = ji.fleet(weld, table, tmp_path / "out", **QUICK)
    busy = {"shocks.rate": 1, "costs.repair": 700, "schedule.after_shock": "none"}
    changes = {
        "calm": {"shocks.rate": 0.2},
        "../../busy": busy | {"defects.count": [0, 0, 0, 0.5, 0.5]},
        "=1+1": {"costs.repair": 1200},
    }
    for row in result.rows:
        alone = ji.optimize(weld.replace(changes[row.name]), **QUICK)
        assert ji.load_policy(tmp_path / "out" / row.policy_file) == alone.policy
        assert row.cost == alone.evaluation.mean.cost
    with result.summary.open(encoding="utf-8-sig") as file:
        lines = list(csv.DictReader(file))
    risks = [float(line["failure_probability"]) for line in lines]
    assert risks == sorted(risks, reverse=True)
    assert {line["name"] for line in lines} == {"calm", "../../busy", "'=1+1"}
    assert not list(tmp_path.parent.rglob("busy*"))


def test_bad_rows_are_numbered_and_the_rest_run(weld, table, tmp_path):
    table.write_text(TABLE + "minus,-1,,,\nword,fast,,,\ncalm,1,,,\n,1,,,\nwide,1,2,,,3\n")
    with pytest.warns(UserWarning) as caught:
        result = ji.fleet(weld, table, tmp_path / "out", **QUICK)
    assert [row.row for row in result.rows if row.status == "bad row"] == [5, 6, 7, 8, 9]
    for number, warning in enumerate(caught, 5):
        assert f"fleet.csv: row {number}" in str(warning.message)
    assert len(list((tmp_path / "out" / "policies").iterdir())) == 3


def test_an_interrupted_run_resumes_and_changes_are_noticed(weld, table, tmp_path):
    def interrupt(fraction):
        raise KeyboardInterrupt

    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        ji.fleet(weld, table, out, progress=interrupt, **QUICK)
    resumed = ji.fleet(weld, table, out, **QUICK)
    assert resumed.reused == 1
    assert resumed.rows == ji.fleet(weld, table, tmp_path / "whole", **QUICK).rows

    (out / resumed.rows[0].policy_file).unlink()
    assert ji.fleet(weld, table, out, **QUICK).reused == 3
    assert (out / resumed.rows[0].policy_file).exists()

    table.write_text(TABLE.replace("1200", "1300"))
    with pytest.warns(UserWarning, match="inputs of 1 of"):
        assert ji.fleet(weld, table, out, **QUICK).reused == 2
    with pytest.warns(UserWarning, match="inputs of 3 of"):
        ji.fleet(weld, table, out, seed=1, **QUICK)
    with pytest.warns(UserWarning, match="inputs of 3 of"):
        ji.fleet(weld.replace(horizon=30), table, out, seed=1, **QUICK)


def test_a_larger_fleet_compiles_nothing_more(weld, tmp_path, compilations):
    ji.fleet(weld, {"name": ["a"]}, tmp_path / "one", **QUICK)
    compilations.clear()
    columns = {"name": list(map(str, range(20))), "horizon": list(range(20, 40))}
    assert len(ji.fleet(weld, columns, tmp_path / "many", **QUICK).rows) == 20
    assert not compilations


def test_a_cap_that_one_component_cannot_meet(weld, tmp_path):
    columns = {"name": ["sound", "frail"], "hazard.base": [1e-4, 0.5]}
    frail, sound = ji.fleet(weld, columns, tmp_path, max_failure_probability=0.1, **QUICK).rows
    assert (frail.status, frail.policy_file, bool(sound.policy_file)) == ("cap not met", "", True)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("name,shock.rate", "Did you mean 'shocks.rate'"),
        ("name,rate", "not a key of the model"),
        ("horizon,shocks.rate", "no column 'name'"),
    ],
)
def test_a_bad_header_stops_everything(weld, table, tmp_path, header, message):
    table.write_text(f"{header}\n1,2\n")
    with pytest.raises(ji.InputError, match=message):
        ji.fleet(weld, table, tmp_path / "out", **QUICK)
    assert not (tmp_path / "out").exists()


def test_a_cell_marked_missing_is_reported(weld, table, tmp_path):
    table.write_text("name,shocks.rate\nNA,n/a\nB,\n")
    with pytest.warns(UserWarning, match="row 2, column 'shocks.rate': is marked as missing"):
        first, second = ji.fleet(weld, table, tmp_path / "out", **QUICK).rows
    assert (first.name, first.cost) == ("NA", second.cost)


def test_someone_elses_summary_is_kept(weld, table, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ji.InputError, match="not written by a fleet"):
        ji.fleet(weld, table, tmp_path, **QUICK)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_row_may_have_its_own_cap(weld, tmp_path):
    columns = {"name": ["strict", "usual", "wrong"], "max_failure_probability": [1e-9, "", 5]}
    with pytest.warns(UserWarning, match="row 3, column 'max_failure_probability': must be"):
        result = ji.fleet(weld, columns, tmp_path, **QUICK)
    statuses = {row.name: row.status for row in result.rows if not row.policy_file}
    assert statuses == {"strict": "cap not met", "wrong": "bad row"}
