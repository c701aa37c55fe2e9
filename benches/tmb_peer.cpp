// Minus the log joint density of a Matern field, which is an AR(1) over the columns of `weights`,
// and of Gaussian or Poisson responses.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(responses);
  DATA_INTEGER(are_counts);
  DATA_SPARSE_MATRIX(basis);
  DATA_SPARSE_MATRIX(term0);  // The precision is the sum of kappa^k term_k, scaled.
  DATA_SPARSE_MATRIX(term2);
  DATA_SPARSE_MATRIX(term4);
  PARAMETER(intercept);
  PARAMETER(log_kappa);
  PARAMETER(log_sd);
  PARAMETER(log_noise_sd);
  PARAMETER(atanh_rho);
  PARAMETER_ARRAY(weights);

  Type squared = exp(2 * log_kappa), tau_squared = exp(-2 * log_sd) / (4 * M_PI * squared);
  Eigen::SparseMatrix<Type> precision =
      tau_squared * (term0 + squared * term2 + squared * squared * term4);
  density::GMRF_t<Type> matern(precision);

  Type rho = tanh(atanh_rho), innovation_sd = 1 / cosh(atanh_rho), total = 0;
  for (int time = 0; time < weights.cols(); time++) {
    vector<Type> innovation = weights.col(time).vec();
    if (time > 0) {
      innovation = (innovation - rho * weights.col(time - 1).vec()) / innovation_sd;
      total += weights.rows() * log(innovation_sd);
    }
    total += matern(innovation);
  }

  vector<Type> predictor = intercept + basis * weights.vec();
  if (are_counts) return total - dpois(responses, exp(predictor), true).sum();
  return total - dnorm(responses, predictor, exp(log_noise_sd), true).sum();
}
