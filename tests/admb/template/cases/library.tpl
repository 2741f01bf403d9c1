// A call of each family in the library. The report lists the results at several values of x.
GLOBALS_SECTION
  #include <admodel.h>
  #include <contrib.h>
  #define KEEP(number) results(++count) = (number)
DATA_SECTION
  int count
  vector w(1,5)
  !! w.fill("{0.5, 1, 2.5, 3, 4}");
  matrix seen(1,2,1,5)
  !! seen(1).fill("{3, 0.01, 10, 6, 1}"); seen(2).fill("{1, 4, 9, 2, 0.02}");
PARAMETER_SECTION
  init_bounded_number x(0.05,0.95)
  sdreport_vector results(1,120)
  objective_function_value f
PROCEDURE_SECTION
  fill_results(x);
  f = square(x - 0.3);
FUNCTION dvariable bell(const dvariable& z)
  return exp(-z * z);
FUNCTION void fill_results(const dvariable& a)
  count = 0;
  results.initialize();
  dvar_vector v = exp(a * w) / 10, rising = a * w;
  dvariable b = 1 + a, penalty = 0;
  elementary(a);
  KEEP(mean(v)); KEEP(var(v)); KEEP(std_dev(v)); KEEP(norm(v)); KEEP(sumsq(v)); KEEP(v * w);
  KEEP(norm2(first_difference(first_difference(v)))); KEEP(sum(pow(v, a))); KEEP(sum(pow(w, v)));
  KEEP(sum(pow(v, v))); KEEP(sum(elem_div(w, v))); KEEP(sum(2 / v)); KEEP(sum(mfexp(30 * rising)) / 1e26);
  KEEP(sum(posfun(rising - 1, 0.1, penalty))); KEEP(penalty);
  KEEP(max(sin(3 * rising)));
  dvar_matrix m = outer_prod(v, w), s(1,3,1,3), g(1,3,1,3);
  KEEP(colsum(m)(2)); KEEP(rowsum(m)(2)); KEEP(column(m, 3) * extract_row(m, 4)); KEEP(mean(m));
  KEEP((trans(m) * m)(2,3)); KEEP((w * m)(4)); KEEP((m * v)(1)); KEEP(sum(m));
  for (int i=1; i<=3; i++)
    for (int j=1; j<=3; j++) { s(i,j) = pow(a, abs(i - j)); g(i,j) = cos(7 * a * i + j * j) * i; }
  g(1,1) = a - 0.4;
  dvariable size, sign;
  KEEP(inv(s)(1,2)); KEEP(inv(g)(3,1)); KEEP(ln_det(s)); KEEP(det(g)); KEEP(choleski_decomp(s)(3,2));
  KEEP(solve(g, w(1,3), size, sign)(2)); KEEP(size); KEEP(sign); KEEP(expm(g)(2,1));
  likelihoods(a);
  vcubic_spline_function curve(w, v), free_ends(w, v, 1e30, 1e30);
  KEEP(curve(1.7)); KEEP(free_ends(3.3)); KEEP(sum(curve(1 + rising / 2))); KEEP(curve(4.5));
  KEEP(cubic_spline(v, w)(3));
  dvar_matrix surface(3,6,0,2), knots(1,3,1,5);
  for (int i=1; i<=3; i++) knots(i) = sin(i * rising);
  dvector along("{0, 0.25, 0.5, 0.75, 1}"), between("{0, 0.5, 1}");
  bicubic_spline(along, between, knots, surface);
  KEEP(surface(4,1)); KEEP(surface(5,2));
  KEEP(a * adromb(&model_parameters::bell, 0.0, 1.5, 4));
  KEEP(plogis(w, b, a)(3)); KEEP(eplogis(rising, b, a, a)(2));
  KEEP(Ricker(2.0, a, b)); KEEP(Hill(w, a, b, b)(2)); KEEP(Shepherd(2.0, a, b, a));
  KEEP(Gompertz(2.0, a, b)); KEEP(Hassell(2.0, a, b, a)); KEEP(HollingII(2.0, a, b));
  KEEP(HollingIII(2.0, a, b)); KEEP(HollingIV(2.0, a, b, a)); KEEP(Michaelis_Menten1(2.0, a, b));
  KEEP(Michaelis_Menten2(2.0, a, b)); KEEP(logistic(2.0, a, b)); KEEP(logistic3(2.0, a, b, a));
  KEEP(logisticK(2.0, b, a, a)); KEEP(monomolecular(2.0, a, b));
  KEEP(ageLengthKey(rising, v + 1, w)(2,3)); KEEP(ALK(rising, v + 1, w)(2,3));
FUNCTION void elementary(const dvariable& a)
  dvariable penalty = 0;
  KEEP(log10(a)); KEEP(cube(a)); KEEP(pow(a, 4)); KEEP(sqr(a)); KEEP(pow(a, 2.5)); KEEP(pow(a - 1, 3));
  KEEP(fabs(a - 0.5)); KEEP(sfabs((a - 0.5) / 300)); KEEP(tan(a)); KEEP(asin(a)); KEEP(acos(a));
  KEEP(atan(a)); KEEP(atan2(a, a - 0.5)); KEEP(sinh(a)); KEEP(cosh(a)); KEEP(tanh(a));
  KEEP(gammln(a)); KEEP(factln(3 + a)); KEEP(log_comb(7.0, 1 + a)); KEEP(invlogit(a - 0.5));
  KEEP(cumd_norm(4 * a - 2)); KEEP(inv_cumd_norm(a)); KEEP(bounded_cumd_norm(a, 0.9));
  KEEP(cumd_logistic(a - 0.5)); KEEP(inv_cumd_logistic(a)); KEEP(cumd_cauchy(a));
  KEEP(cumd_exponential(a - 0.5)); KEEP(cumd_gamma(5 * a, 1 + a)); KEEP(mfexp(20 * a - 10, 3.0));
  KEEP(dfatan1(40 * a - 20, 1.0, 3.0, penalty)); KEEP(penalty);
FUNCTION void likelihoods(const dvariable& a)
  dvar_vector v = exp(a * w) / 10;
  dvariable b = 1 + a;
  KEEP(dnorm(v, a)); KEEP(dnorm(v, w)); KEEP(dnorm(v)); KEEP(dnorm(w, a, b));
  KEEP(dlnorm(a, 0.2, 0.7)); KEEP(dlnorm(v, a, b)); KEEP(dbeta(a, 2.0, 3.5)); KEEP(dgamma(a, 2.0, 3.5));
  KEEP(dinvgamma(a, 2.0, 3.5)); KEEP(dunif(a, -1.0, 3.0)); KEEP(dpois(3.0, b)); KEEP(dpois(a, b));
  KEEP(dbinom(b, 6.0, 0.3)); KEEP(dnbinom(w, v, b)); KEEP(dnbinom_tau(3.0, a, b));
  KEEP(dzinbinom(0.0, b, b, a)); KEEP(dzinbinom(2.0, b, b, a)); KEEP(dstudent_t(v, v + 2));
  KEEP(log_density_poisson(3.0, b)); KEEP(log_negbinomial_density(3.0, a, b));
  KEEP(log_gamma_density(a, 2.0, 3.0)); KEEP(dmultinom(w, v));
  KEEP(regression(w, v)); KEEP(robust_regression(w, v)); KEEP(robust_regression(w, v, a));
  dvar_matrix fitted(1,2,1,5), residuals(1,2,1,5);
  fitted(1) = v; fitted(2) = 1 / v;
  double spread;
  KEEP(dmvlogistic(seen, fitted, spread));
  KEEP(dmvlogistic(seen, fitted, residuals, spread, 0.01)); KEEP(norm2(residuals));
  KEEP(dmultinom(seen, fitted, residuals, spread, 0.01)); KEEP(norm2(residuals));
REPORT_SECTION
  dvector points("{0.12, 0.4, 0.56, 0.9}");
  for (int i=1; i<=4; i++)
  {
    fill_results(points(i));
    report << setprecision(14) << points(i) << results << endl;
  }
