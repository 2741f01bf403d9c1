def test_assess_on_real_data(reference, command, tmp_path):
    status, output = command(
        "assess",
        reference / "gulf-of-maine-shrimp" / "run.toml",
        "--replicates",
        20,
        "--starts",
        6,
        "--out",
        tmp_path,
    )
    page = (tmp_path / "report.html").read_text()
    assert status == 0 and "WARN  fit, Bounds" in output
    assert (
        page.index("Mohn&#39;s rho")
        < page.index("<h2>Estimates")
        < page.index("<h2>Simulation test")
    )
