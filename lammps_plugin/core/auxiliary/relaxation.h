// The free motion of the auxiliary variables, dz/dt = -A z + B sqrt(kT) xi with B B^T = A + A^T.
#pragma once

#include <vector>

namespace gld::auxiliary {

// How far an eigenvalue of Relaxation::lowest may lie below zero. It covers a relative error of
// this size in every element of A, and so any file with five digits.
constexpr double rounding_tolerance = 1e-4;

class Relaxation {
public:
  // The lowest eigenvalue of (A + A^T)_ij / sqrt(w_i w_j), with w_i = sum of |A_ik| + |A_ki|.
  double lowest = 0;
  int rank = 0; // the columns of B

  // `drift` is A, row by row. Eigenvalues of its symmetric part that are negative or mere rounding
  // are set to zero, in A as in B, so that the fluctuation-dissipation theorem holds exactly.
  Relaxation(const std::vector<double> &drift, int modes);

  // Over a step h, the mean of the old and the new z is z + change z + noise sqrt(kT) xi.
  struct Step {
    std::vector<double> change; // (1 + h A/2)^-1 - 1, [mode][mode]
    std::vector<double> noise;  // (1 + h A/2)^-1 B sqrt(h)/2, [mode][rank]
  };
  Step step(double h) const;

private:
  int modes_;
  std::vector<double> drift_;
  std::vector<std::vector<double>> noise_; // B, [column][mode]
};

} // namespace gld::auxiliary
