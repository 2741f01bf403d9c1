// docs/examples/spde.py, for TMB.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(time);
  DATA_VECTOR(died);
  DATA_IVECTOR(node);
  DATA_MATRIX(covariates);
  DATA_SPARSE_MATRIX(M0);
  DATA_SPARSE_MATRIX(M1);
  DATA_SPARSE_MATRIX(M2);
  PARAMETER_VECTOR(beta);
  PARAMETER(log_tau);
  PARAMETER(log_kappa);
  PARAMETER(log_omega);
  PARAMETER_VECTOR(x);
  Type kappa2 = exp(2 * log_kappa), shape = exp(log_omega);
  Eigen::SparseMatrix<Type> precision = kappa2 * kappa2 * M0 + Type(2) * kappa2 * M1 + M2;
  Type total = density::GMRF(precision)(x);
  vector<Type> linear = covariates * beta;
  for (int i = 0; i < time.size(); i++) {
    Type eta = linear(i) + x(node(i)) / exp(log_tau), log_time = log(time(i));
    total += exp(eta + shape * log_time) - died(i) * (eta + log_omega + (shape - 1) * log_time);
  }
  Type range = sqrt(8 / kappa2);
  ADREPORT(range);
  return total;
}
