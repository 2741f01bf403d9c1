// Control flow that depends on a parameter. The report lists the results at several values of it.
DATA_SECTION
  int count
  vector grid(1,6)
  !! grid.fill("{-2, -1, 0, 0.5, 1, 3}");
PARAMETER_SECTION
  init_number x
  sdreport_vector results(1,24)
  objective_function_value f
PROCEDURE_SECTION
  fill_results(x);
  f = square(x - 0.3);
FUNCTION void keep(const dvariable& number)
  results(++count) = number;
FUNCTION dvariable early(dvariable a)
  if (a < -1) return exp(a);
  a *= 2;
  for (int i=1; i<=3; i++)
    if (a < i) return a * i;
  return log(a);
FUNCTION dvar_vector either(const dvariable& a)
  dvar_vector v(0,2);
  v = a;
  if (a > 0) { v(1) = sqrt(a); return v; }
  v *= a;
  return v;
FUNCTION void nudge(dvariable& a, const dvariable& limit)
  if (a > limit) { a = limit + 0.1 * (a - limit); return; }
  a -= 1;
FUNCTION void fill_results(const dvariable& a)
  int i, k;
  dvariable y, penalty;
  count = 0;
  results.initialize();
  if (a > 0) y = log(a); else y = sqrt(1 - a);
  keep(y);
  if (a < -1) y = 1; else if (a >= -1 && a < 1) y = a * a; else if (a >= 1) y = 1 / a;
  keep(y);
  keep(a > 0.4 || a < -2 ? dvariable(3 * a) : dvariable(exp(a)));
  keep(early(a));
  keep(sum(either(a)));
  y = a; nudge(y, 0.7); keep(y);
  y = 0;
  for (i=1; i<=6; i++) { if (a < grid(i)) break; y += a * grid(i); }
  keep(y); keep(i);
  y = 0;
  for (i=1; i<=6; i++) { if (a > grid(i)) continue; y += square(a - grid(i)); if (y > 9) break; }
  keep(y);
  y = 0;
  for (i=1; i<=4; i++)
    for (k=1; k<=4; k++) { if (a * i > k) continue; if (a + k > i + 2) break; y += sin(a * i + k); }
  keep(y);
  y = 1;  // Newton's square root, to a tolerance
  while (fabs(y * y - (5 + a)) > 1e-13) y -= (y * y - (5 + a)) / (2 * y);
  keep(y);
  y = a; k = 0;
  do { y += 0.75; k++; } while (y < 2);
  keep(y); keep(k / 2 + k % 2 * 10);
  k = int(value(a) + 4);
  keep(grid(k > 6 ? 6 : k) * a);
  switch (k) { case 1: y = a; break; case 2: y = 2 * a; case 3: y = 7 + a; break; default: y = -a; }
  keep(y);
  penalty = 0;
  keep(posfun(a, 0.2, penalty)); keep(penalty);
  keep(posfun2(a, 0.2, penalty)); keep(penalty);
  dvar_vector v = a * grid;
  if (!(a <= 0)) v(2,4) = elem_prod(v(2,4), v(2,4));
  keep(max(v)); keep(min(v)); keep(norm2(v));
  keep(mfexp(40 * a) / exp(59.0));
  keep(log(mfexp(-40 * a)));
REPORT_SECTION
  dvector points("{-2.6, -1.4, -0.3, 0.1, 0.45, 0.8, 1.7, 3.4}");
  for (int i=1; i<=8; i++)
  {
    fill_results(points(i));
    report << setprecision(14) << points(i) << results << endl;
  }
