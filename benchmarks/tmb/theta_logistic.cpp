// The theta-logistic state-space model, for TMB.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER_VECTOR(logs);  // Of r, theta, K, and the process and observation variances.
  PARAMETER_VECTOR(x);
  vector<Type> p = exp(logs);
  Type total = -dnorm(y, x, sqrt(p(4)), true).sum();
  for (int t = 1; t < x.size(); t++) {
    Type mean = x(t - 1) + p(0) * (1 - pow(exp(x(t - 1)) / p(2), p(1)));
    total -= dnorm(x(t), mean, sqrt(p(3)), true);
  }
  return total;
}
