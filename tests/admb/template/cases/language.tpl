// The language as people write it. All that it shows is in its report.
GLOBALS_SECTION
  #include <admodel.h>
  #include "helpers.cxx"
  #include "helpers.cxx"
  #define SHOW(a) report << #a "\n" << a << endl;
  #ifdef TWICE
    #define WHICH "included"
  #else
    #define WHICH "missing"
  #endif
  adstring_array names;
  ofstream echo("language.echo");
DATA_SECTION
  init_int n
  init_int cut;
  init_ivector lengths(1,n)
  init_matrix ragged(1,n,1,lengths)
  init_adstring control
  init_line_adstring title
  init_3darray cube_of(0,1,-1,0,1990,1991)
  !! ad_comm::change_datafile_name(control);
  init_matrix settings(1,3,1,3)
  vector lower(1,3)
  vector upper(1,3)
  ivector phases(1,3)
  number first
  number second
 LOCAL_CALCS
  lower = column(settings, 1); upper = column(settings, 2);
  phases = ivector(column(settings, 3));
  *(ad_comm::global_datafile) >> first >> second;
  echo << "first " << first << endl;
 END_CALCS
  int calls
  !! calls = 0;
  !!CLASS ofstream extra("language.extra");
INITIALIZATION_SECTION
  inside first
  outside 12
PARAMETER_SECTION
  init_bounded_number_vector theta(1,3,lower,upper,phases)
  init_bounded_number inside(0,1,-1)
  init_bounded_number outside(0,4,-1)
  init_bounded_dev_vector deviations(2001,2004,-5,5,2)
  init_vector_vector rows(1,n,1,lengths,1)
  init_matrix grid(1,2,0,1,3)
  init_vector nothing(1,0)
  sdreport_matrix doubled(1,2,0,1)
  likeprof_number total
  objective_function_value f
PRELIMINARY_CALCS_SECTION
  theta(2) = second;
BETWEEN_PHASES_SECTION
  calls += current_phase();
PROCEDURE_SECTION
  f = square(theta(3) - theta(2) / 2);
  if (active(theta(1))) f += square(theta(1) - inside);
  for (int year=2001; year<=2004; year++) f += square(deviations(year) - (year - 2000) / 2);
  for (int i=1; i<=n; i++) f += norm2(rows(i) - ragged(i) / outside);
  f += (last_phase() ? 1 : 50) * norm2(grid - calls) + norm2(grid);
  doubled = 2 * grid;
  total = sum(rows(2)) + deviations(2004);
  if (mceval_phase()) extra << setprecision(12) << total << endl;
FUNCTION dvariable logistic(const dvariable& a)
  return a + 100;
REPORT_SECTION
  int i = 7, j = -7, a = 2, b = 3;
  SHOW(WHICH) SHOW(cut) SHOW(ragged) SHOW(title) SHOW(cube_of) SHOW(cube_of(1,-1,1991))
  report << i / 2 << " " << j / 2 << " " << j % 3 << " " << i / 2. << " " << 1 / 2 * 4.0 << endl;
  report << (a) - b << " " << (a) * b << " " << (double) a / b << " " << int(-2.9) << endl;
  report << (a < b && b > (a)) << " " << (a < b) + (a > b) << " " << 010 << " " << 1e6 << endl;
  i = 2.9; j = 5; j /= 2.0; j *= 1.6; report << i << " " << j << " " << i++ << endl;
  report << TWICE(1 + 2) << " " << male << " " << ends[1] << " " << scaled(2) << endl;
  report << kind(1) << " " << kind(1.) << " " << kind(inside) << " " << kind(value(inside)) << " "
    << kind(lower) << " " << kind(lower * inside) << " " << kind(value(deviations)) << endl;
  report << larger(2, 3) << " " << larger<double>(2.5, 1) << " " << factorial(5) << endl;
  i = next_number(); report << next_number() - i << " " << logistic(inside) << endl;
  series v(1,4); v.fill_seqadd(1, 0.5);
  dvector shared = v, copy(1,4), later;
  dvar_vector converted = v;
  copy = v; later = v; v(1) = 50;
  SHOW(shared) SHOW(copy) SHOW(later) SHOW(converted)
  v(2,3) = 0; SHOW(shared)
  overwrite(copy(3,4)); SHOW(copy) SHOW(copy.indexmin())
  copy(2,4) = ++shared(1,3); SHOW(copy)
  --shared; SHOW(shared.indexmax()) SHOW(v.indexmax()) SHOW(v.shift(10)(13))
  add_one(v(10)); SHOW(v) SHOW(copy(lengths)) SHOW((lower & upper))
  dmatrix m(1,3), part = settings.sub(2,3);
  for (i=1; i<=3; i++) { m(i).allocate(0,i); m(i) = i; }
  part(3,3) = 8; SHOW(m) SHOW(size_count(m)) SHOW(settings(3)) SHOW(m(3).indexmax())
  switch (n) { case 2: report << "two"; case 3: report << "three"; case 4: report << "four"; break;
    default: report << "other"; }
  names += "one"; names += "two"; adstring joined = names(2) + "_" + str(n);
  report << endl << joined << " " << joined(2,4) << " " << length(joined) << endl;
  report << setw(9) << 1.5 << setw(6) << lower << setprecision(3) << " " << 1234.5 << endl;
  report << setfixed() << lower << " " << setscientific() << 0.00012345 << endl;
  report << setprecision(9);
  random_number_generator generator(123);
  dvector draws(1,3); draws.fill_randn(generator);
  report << draws << " " << randu(generator) << " " << randpoisson(3.0, generator) << " "
    << randpoisson(40.0, generator) << " " << randn(a + b) << endl;
  draws.fill_multinomial(generator, upper); SHOW(draws)
  draws.fill_randbi(0.5, generator); SHOW(draws)
  SHOW(rmvlogistic(upper, 0.3, 5)) SHOW(pearson_residuals(20, upper, upper + 1))
  SHOW(neff(upper, upper + inside)) SHOW(sort(upper)) SHOW(round(0.5 + a)) SHOW(ceil(-0.5 + a))
FINAL_SECTION
  echo << setprecision(4) << total << " " << total.sd << endl << doubled.sd << endl;
