// docs/examples/crossed.py, for TMB.
#include <TMB.hpp>

template <class Type> Type objective_function<Type>::operator()() {
  DATA_IVECTOR(vessel_of);
  DATA_IVECTOR(station_of);
  DATA_VECTOR(depth);
  DATA_VECTOR(count);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(vessel);
  PARAMETER_VECTOR(station);
  Type total = -dnorm(vessel, Type(0), exp(log_sd(0)), true).sum();
  total -= dnorm(station, Type(0), exp(log_sd(1)), true).sum();
  for (int i = 0; i < count.size(); i++) {
    Type log_mean = beta(0) + beta(1) * depth(i) + vessel(vessel_of(i)) + station(station_of(i));
    total -= dpois(count(i), exp(log_mean), true);
  }
  return total;
}
