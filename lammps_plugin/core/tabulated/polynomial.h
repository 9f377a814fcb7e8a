// Polynomials for the square root, fitted to where each frequency's eigenvalues are.
//
// One cluster of particles can hold an eigenvalue near zero. A Chebyshev series would pay for it
// with a high degree on all particles; a least-squares fit weighs it as the one mode that it is.
#pragma once

#include "frequency_grid.h"

namespace gld::tabulated {

// Where the eigenvalues of the pair part B lie at one frequency, now and until the bounds are next
// estimated.
struct EigenvalueDensity {
  struct Peak {
    double at, share;
  };
  double lower, upper;     // bounds on all eigenvalues
  std::vector<Peak> peaks; // where most of them lie
  double spread;           // the half width of a peak
  double floor;            // the share that may be anywhere between lower and upper
};

// For one block: sqrt(self + x) = sum of c_n p_n(x), with p_0 = 1 and
// b_{n+1} p_{n+1} = (x - a_n) p_n - b_n p_{n-1}. Empty if no moderate degree is enough.
struct Coefficients {
  Lanes a, b, c;
};
using Polynomial = std::vector<Coefficients>;

// The lowest degrees that keep the rms error of the force below `tolerance` times its size.
// `self` and `densities` are [frequency]; the result is [block].
std::vector<Polynomial> fit_square_roots(const FrequencyGrid &grid, const std::vector<double> &self,
                                         const std::vector<EigenvalueDensity> &densities,
                                         double tolerance);

} // namespace gld::tabulated
