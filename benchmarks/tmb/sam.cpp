// docs/examples/sam.py, for TMB.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_MATRIX(maturity);
  DATA_MATRIX(stock_weight);
  DATA_MATRIX(natural_mortality);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_IVECTOR(is_survey);
  DATA_IVECTOR(sd_group);
  DATA_VECTOR(value);
  PARAMETER_VECTOR(log_q);
  PARAMETER(log_sd_f);
  PARAMETER_VECTOR(log_sd_n);
  PARAMETER_VECTOR(log_sd_obs);
  PARAMETER(log_a);
  PARAMETER(log_b);
  PARAMETER(rho);
  PARAMETER_MATRIX(log_n);
  PARAMETER_MATRIX(log_f);
  int years = log_n.rows();
  matrix<Type> mortality(years, 7), steps(6, 6);
  vector<Type> ssb(years), fbar(years);
  for (int y = 0; y < years; y++) {
    ssb(y) = 0;
    for (int a = 0; a < 7; a++) {
      mortality(y, a) = exp(log_f(y, std::min(a, 5))) + natural_mortality(y, a);
      ssb(y) += exp(log_n(y, a)) * maturity(y, a) * stock_weight(y, a);
    }
    fbar(y) = (exp(log_f(y, 1)) + exp(log_f(y, 2)) + exp(log_f(y, 3))) / 3;
  }
  steps.fill(rho);
  steps.diagonal().fill(Type(1));
  density::MVNORM_t<Type> fishing(steps * exp(2 * log_sd_f));
  Type total = 0;
  for (int y = 1; y < years; y++) {
    total += fishing(vector<Type>(log_f.row(y) - log_f.row(y - 1)));
    vector<Type> left = log_n.row(y - 1) - mortality.row(y - 1);
    Type recruits = log_a + log(ssb(y - 1)) - log(1 + exp(log_b) * ssb(y - 1));
    total -= dnorm(log_n(y, 0), recruits, exp(log_sd_n(0)), true);
    for (int a = 1; a < 7; a++) {
      Type mean = a < 6 ? left(a - 1) : log(exp(left(5)) + exp(left(6)));
      total -= dnorm(log_n(y, a), mean, exp(log_sd_n(1)), true);
    }
  }
  for (int i = 0; i < value.size(); i++) {
    int y = year(i), a = age(i);
    Type z = mortality(y, a), mean = log_n(y, a);
    if (is_survey(i)) mean += log_q(a) - 0.125 * z;
    else mean += log_f(y, std::min(a, 5)) - log(z) + log(1 - exp(-z));
    total -= dnorm(log(value(i)), mean, exp(log_sd_obs(sd_group(i))), true);
  }
  ADREPORT(ssb);
  ADREPORT(fbar);
  return total;
}
