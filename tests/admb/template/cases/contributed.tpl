// Rarer functions, and storage that overlaps. The report lists the results at several values of x.
GLOBALS_SECTION
  #include <admodel.h>
  #include <contrib.h>
  #define KEEP(number) results(++count) = (number)
DATA_SECTION
  int count
  vector w(1,4)
  !! w.fill("{1, 2, 4, 7}");
  matrix seen(1,2,1,4)
  !! seen(1).fill("{0.1, 0.2, 0.3, 0.4}"); seen(2).fill("{0.3, 0.05, 0.4, 0.25}");
PARAMETER_SECTION
  init_bounded_number x(0.05,0.95)
  sdreport_vector results(1,47)
  objective_function_value f
PROCEDURE_SECTION
  fill_results(x);
  f = square(x - 0.3);
FUNCTION void fill_results(const dvariable& a)
  count = 0;
  dvar_vector v = pow(w, a), p = v / sum(v);
  dvariable b = 1 + a;
  KEEP(nllNormal(v, w, 2.)); KEEP(nllNormal2(v, w, 2.)); KEEP(nllLognormal(v, w, 2.));
  KEEP(nllLognormal2(v, w, 2.)); KEEP(nllGamma(v, 2., 3.)); KEEP(nllInverseGamma(a, 2., 3.));
  KEEP(nllBeta(p, 2., 3.)); KEEP(nllPoisson(v, 2.)); KEEP(nllNegativeBinomial(w, a, b));
  KEEP(nllNegativeBinomial2(3., a, b)); KEEP(nllMultiNomial(w, p)); KEEP(nllDirichlet(p, w));
  KEEP(logitProp(v)(2)); KEEP(invLogitProp(p)(3));
  dvar_matrix fitted(1,2,1,4);
  fitted(1) = p; fitted(2) = (1 - p) / 3;
  double size;
  KEEP(multifan(seen, fitted, 30)); KEEP(multifan(30, seen, fitted, size));
  KEEP(multifan(30., w, v, size));
  KEEP(generalized_Ricker1(2., b, a, b)); KEEP(generalized_Ricker2(2., a, b, a));
  dvar_vector bends = spline(w, v, 0.5, 1e31);
  KEEP(bends(2)); KEEP(splint(w, v, bends, 3.));
  KEEP(ln_det_choleski(identity_matrix(1,4) + outer_prod(p, p)));
  KEEP(sum(sgn(v - 1.7))); KEEP(gamma_density(a, 2., 3.)); KEEP(dmax(1., 2.) - dmin(3., 5.));
  random_number_generator numbers(7);
  KEEP(runif(1., 3., numbers)); KEEP(rnorm(1., 3., numbers)); KEEP(rlnorm(1., 0.5, numbers));
  dvar_vector older(1,4), younger(1,4);
  older = v; older(2,4) = ++older(1,3); KEEP(older * w);
  younger = v; younger(1,3) = --younger(2,4); KEEP(younger * w);
  older = v; older(2,4) += ++older(1,3); KEEP(older * w);
  dvector plain(1,4);
  plain = w; plain(2,4) = ++plain(1,3); KEEP(plain * w);
  plain = w; plain(2,4) += ++plain(1,3); KEEP(plain * w);
  older = v; older /= older(2); KEEP(older * w);
  older = v; older -= older(2); KEEP(older * w);
  older = v; older *= older(2); KEEP(older * w);
  older = v; older(2,4) -= ++older(1,3); KEEP(older * w);
  plain = w; plain *= plain(2); KEEP(plain * w);
  dvar_matrix m(1,2,1,4);
  m = fitted; m /= m(1,2); KEEP(norm2(m));
  m = fitted; m *= m(1,2); KEEP(norm2(m));
  m = fitted; m = m / m(1,2); KEEP(norm2(m));
  dmatrix d(1,2,1,4);
  d = seen; d /= d(1,2); KEEP(norm2(d));
  d = seen; d *= d(1,2); KEEP(norm2(d));
  older = v; doubled(older(2)); KEEP(older * w);
  prevariable same = older(3); same = a; KEEP(older * w);
  dmatrix unallocated;
  unallocated = d; unallocated(1,1) = 5; KEEP(norm2(d));
  older = v; capped(value(older(4)), 2.); KEEP(older(4) < 2.001 ? 1 : 0);
FUNCTION void capped(double& number, const double& most)
  if (number > most) number = most;
FUNCTION void doubled(prevariable number)
  number = 2 * number;
REPORT_SECTION
  dvector points("{0.12, 0.4, 0.56, 0.9}");
  for (int i=1; i<=4; i++)
  {
    fill_results(points(i));
    report << setprecision(14) << points(i) << results << endl;
  }
