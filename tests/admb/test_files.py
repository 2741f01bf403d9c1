import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.admb import layouts

CATAGE = {"years": int, "ages": int, "catch": ("years", "ages"), "effort": "years", "M": float}


@pytest.mark.parametrize(
    ("name", "count", "objective"), [("catage", 38, 330.403816585236), ("iscam", 141, 195.806)]
)
def test_real_files_agree_with_each_other(reference, name, count, objective):
    stem = reference / "admb-files" / name / name
    par, std, cor = (
        js.admb.read_par(f"{stem}.par"),
        js.admb.read_std(f"{stem}.std"),
        js.admb.read_cor(f"{stem}.cor"),
    )
    assert (par.parameter_count, par.objective) == (count, objective) and cor.table.equals(std)
    active = np.concatenate([np.ravel(par.values[key]) for key in std.name[:count].unique()])
    assert_allclose(active, std.value[:count], rtol=1e-4)
    assert (
        np.all(np.diag(cor.correlation) == 1)
        and np.linalg.eigvalsh(cor.correlation[:count, :count]).min() > -1e-3
    )


def test_catage_data_report_and_binary_matrices(reference):
    folder = reference / "admb-files" / "catage"
    data, cor = (
        js.admb.read_dat(folder / "catage.dat", CATAGE),
        js.admb.read_cor(folder / "catage.cor"),
    )
    assert (
        np.array_equal(
            js.admb.read_rep(folder / "catage.rep")["Observed numbers in catch"], data["catch"]
        )
        and data["M"] == 0.3
    )
    covariance, hessian = (
        js.admb.read_matrix(folder / f"admodel.{suffix}") for suffix in ("cov", "hes")
    )
    assert_allclose(
        np.sqrt(np.diag(covariance.matrix)) * covariance.scale, cor.table.std_dev[:38], rtol=1e-4
    )
    assert_allclose(covariance.matrix @ hessian.matrix, np.eye(38), atol=1e-6)
    natural = hessian.matrix / np.outer(hessian.scale, hessian.scale)
    assert np.linalg.slogdet(natural)[1] == pytest.approx(cor.log_determinant, abs=1e-3)


def test_iscam_report_draws_and_a_hand_edited_pin(reference):
    folder = reference / "admb-files"
    report, draws = (
        js.admb.read_rep(folder / "iscam/iscam.rep"),
        js.admb.read_psv(folder / "iscam/iscam.psv"),
    )
    assert (
        report["ObjectiveFunction"] == 195.806
        and report["yr"].size == 65
        and report["bmsy"] == 9783.18
    )
    assert draws.shape == (2000, 141)
    assert_allclose(draws[0], js.admb.read_std(folder / "iscam/iscam.std").value[:141], rtol=1e-4)
    pin = js.admb.read_par(folder / "halibut.pin").values
    assert (
        pin["theta[1]"] == 15.9 and pin["theta[5]"].size == 19 and pin["sel_par[1]"].shape == (2, 8)
    )


def test_our_layout_is_admbs_byte_for_byte(reference):
    folder = reference / "admb-files" / "catage"
    table, correlation, determinant = js.admb.read_cor(folder / "catage.cor")
    columns = list(table.name), table.value, table.std_dev
    assert layouts.std_text(*columns) == (folder / "catage.std").read_text()
    assert (
        layouts.cor_text(*columns, correlation, determinant) == (folder / "catage.cor").read_text()
    )
    par = js.admb.read_par(folder / "catage.par")
    assert (
        layouts.par_text(par.values, par.parameter_count, par.objective, par.max_gradient)
        == (folder / "catage.par").read_text()
    )


def test_what_we_write_reads_back_and_restarts_a_fit(shrimp, command, tmp_path):
    assert command("fit", "wcvi-124", "--admb", "--no-report", "--out", tmp_path)[0] == 0
    par, cor = js.admb.read_par(tmp_path / "length.par"), js.admb.read_cor(tmp_path / "length.cor")
    assert par.parameter_count == 60 and par.objective == pytest.approx(shrimp.objective)
    assert_allclose(par.values["recruitment_dev"], shrimp.estimates["recruitment_dev"], atol=1e-10)
    assert_allclose(
        js.admb.read_std(tmp_path / "length.std").std_dev, shrimp.table.std_error, rtol=1e-4
    )
    assert_allclose(cor.correlation[:60, :60], shrimp.correlation, atol=5.1e-5)
    assert_allclose(
        js.admb.read_rep(tmp_path / "length.rep")["numbers"], shrimp.reported["numbers"], rtol=1e-9
    )
    frozen = {name: {"fixed": True} for name in par.values}
    assert js.fit(
        "wcvi-124", start=tmp_path / "length.par", parameters=frozen
    ).objective == pytest.approx(shrimp.objective, abs=1e-8)
    (tmp_path / "bare.pin").write_text(" ".join(map(str, np.hstack(list(par.values.values())))))
    assert js.fit(
        "wcvi-124", start=tmp_path / "bare.pin", parameters=frozen
    ).objective == pytest.approx(shrimp.objective, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 # n\n1 2\n", "line 2: the file ends within 'M'"),
        ("2\n1 2\n0.3\n\n9 9", "line 5: 2 values are left over after the last field, 'M'"),
        ("2\n1 x\n0.3", "line 2: 'x' in 'y' is not a number"),
        ("2.5\n1 2\n0.3", "line 1: 'n' must be a whole number"),
    ],
)
def test_a_wrong_dat_file_names_the_field_and_line(tmp_path, text, message):
    (tmp_path / "a.dat").write_text(text)
    with pytest.raises(js.InputError, match=message):
        js.admb.read_dat(tmp_path / "a.dat", {"n": int, "y": "n", "M": float})


@pytest.mark.parametrize("reader", ["read_psv", "read_matrix", "read_std", "read_cor", "read_par"])
def test_a_truncated_file_is_refused(tmp_path, reader):
    (tmp_path / "a").write_bytes(
        b"\x02\0\0\0" + bytes(9)
        if reader in ("read_psv", "read_matrix")
        else b" index name\n 1 a 2.0"
    )
    with pytest.raises(js.InputError):
        getattr(js.admb, reader)(tmp_path / "a")
