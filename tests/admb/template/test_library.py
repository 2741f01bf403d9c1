"""The contributed libraries against SciPy, and what real templates ask of ADMB's insides."""

import numpy as np
import pytest
from scipy import special, stats

import jaxstock as js
from jaxstock.admb.template.executable import Executable
from jaxstock.admb.template.flags import Flags
from jaxstock.admb.template.tape.evaluator import evaluate

COUNTS, SHARES = np.array([2, 5, 3]), np.array([0.25, 0.35, 0.4])
VECTORS = {"data": "init_vector n(1,3); init_vector p(1,3)", "dat": "2 5 3  0.25 0.35 0.4"}


def printed(path, *flags):
    """The words that a template prints as it starts, and in one report."""
    pieces = []
    program = Executable(path, Flags(flags), pieces.append).program
    program.start()
    program.report("report")
    return "".join(pieces).split()


@pytest.mark.parametrize(
    ("call", "log_densities"),
    [
        ("nllNormal(n, p, 2.)", stats.norm.logpdf(COUNTS, SHARES, 2)),
        ("nllNormal2(n, 1., 4.)", stats.norm.logpdf(COUNTS, 1, 0.5)),
        ("nllLognormal(n, p, 2.)", stats.lognorm.logpdf(COUNTS, 2, scale=np.exp(SHARES))),
        ("nllLognormal2(3., 0., 4.)", stats.lognorm.logpdf(3, 0.5)),
        ("nllGamma(n, 2.5, 4.)", stats.gamma.logpdf(COUNTS, 2.5, scale=0.25)),
        ("nllInverseGamma(3., 2.5, 4.)", stats.invgamma.logpdf(3, 2.5, scale=4)),
        ("nllBeta(p, 2.5, 4.)", stats.beta.logpdf(SHARES, 2.5, 4)),
        ("nllPoisson(n, 2.5)", stats.poisson.logpmf(COUNTS, 2.5)),
        ("nllBinomial(n, n + 4, 0.3)", stats.binom.logpmf(COUNTS, COUNTS + 4, 0.3)),
        ("nllNegativeBinomial(n, 6., 2.)", stats.nbinom.logpmf(COUNTS, 2, 0.25)),
        ("nllNegativeBinomial2(3., 6., 4.)", stats.nbinom.logpmf(3, 2, 0.25)),
        ("nllMultiNomial(n, p)", stats.multinomial.logpmf(COUNTS, 10, SHARES)),
        ("nllDirichlet(p, n)", stats.dirichlet.logpdf(SHARES, COUNTS)),
        ("-log(logitProp(p))", special.log_softmax([*SHARES, 0])),
        ("-invLogitProp(p)", np.log(SHARES[:2] / SHARES[2])),
        (
            "multifan(50., n, p, 0.)",
            stats.norm.logpdf(0, 0, sd := np.sqrt((SHARES * (1 - SHARES) + 0.1 / 3) / 50))
            + np.log(np.exp(-0.5 * ((COUNTS / 10 - SHARES) / sd) ** 2) + 0.01),
        ),
    ],
)
def test_a_negative_log_density_is_scipys(template, call, log_densities):
    words = printed(
        template(more=f"REPORT_SECTION\n cout << setprecision(15) << {call};", **VECTORS)
    )
    assert sum(map(float, words)) == pytest.approx(-np.sum(log_densities), rel=1e-12)


def test_a_sort_is_right_at_any_value(template):
    code = "for (int i = 1; i <= 11; i++) v(i) = sin(i * x); v = sort(v, 100); f = x;"
    path = template(code, parameters="sdreport_vector v(1,11)")
    tape = js.admb.read_tpl(path).objective.recording.sdreport
    for x in np.linspace(-3, 4, 20):
        expected = np.sort(np.sin(np.arange(1, 12) * x))
        np.testing.assert_allclose(evaluate(tape, np.array([x])), expected, atol=1e-14)


OWN_STREAM = """adstring name
 LOCAL_CALCS
  int on = option_match(argc, argv, "-use");
  if (argv[on + 1][0] != '-') name = argv[on + 1];
  global_datafile = new cifstream(name);
  if (!(*global_datafile) && argc > 3) { delete global_datafile; global_datafile = NULL; }
 END_CALCS
 init_number first
 !! double second; *global_datafile >> second; cout << first + second;"""


def test_a_template_may_open_its_own_data_stream(template, tmp_path):
    path = template(data=OWN_STREAM, dat="100 200")
    (tmp_path / "own.txt").write_text("# a comment\n1 2")
    (tmp_path / "short.txt").write_text("1")
    assert printed(path, "-use", "own.txt") == ["3"]
    assert printed(path, "-use", "absent.txt", "-or_the_default") == ["300"]
    with pytest.raises(js.InputError, match="line 10: short.txt ends before second"):
        printed(path, "-use", "short.txt")
    with pytest.raises(js.InputError, match="the data file absent.txt is not in"):
        printed(path, "-use", "absent.txt")


def test_a_report_may_list_the_parameters(template, tmp_path):
    report = """REPORT_SECTION
  int offset = 1;
  dvector all(1, initial_params::nvarcalc() + stddev_params::num_stddev_calc());
  initial_params::copy_all_values(all, offset);
  for (int i = 0; i < initial_params::num_initial_params; i++)
    if (withinbound(0, (initial_params::varsptr[i])->phase_start, initial_params::current_phase))
      cout << initial_params::varsptr[i]->label()
        << initial_params::varsptr[i]->size_count() << " ";
  cout << offset << all;"""
    parameters = "init_number off(-1); init_vector v(1,2); sdreport_number s"
    (tmp_path / "model.pin").write_text("5 6 7 8")
    words = printed(template(parameters=parameters, more=report))
    assert words == ["x1", "v2", "4", "5", "7", "8", "0"]


def test_text_without_a_size_reads_its_count_and_a_table_the_whole_file(template):
    data = "init_adstring_array names; init_number after\n !! cout << names(2) << after;"
    assert printed(template(data=data, dat="2 cod ling 7")) == ["ling7"]
    assert printed(template(data="init_table t\n !! cout << t(2);", dat="1 2\n3 4")) == ["3", "4"]


def test_the_beta_integral_is_scipys_or_nan(template):
    path = template("f = betai(a, b, x);", parameters="init_number a; init_number b")
    tape = js.admb.read_tpl(path).objective.recording.objective
    for x, a, b in [(0.2, 2, 3), (0.9, 0.5, 0.3), (0.45, 80, 100), (0, 2, 2), (1, 2, 2)]:
        assert evaluate(tape, np.array([x, a, b], float))[0] == pytest.approx(
            special.betainc(a, b, x), rel=1e-9
        )
    assert np.isnan(evaluate(tape, np.array([0.5, 1e7, 1e7]))[0])
