// Polynomials for the square root, fitted to where each frequency's eigenvalues are.
//
// One cluster of particles can hold an eigenvalue near zero. A Chebyshev series would pay for it
// with a high degree on all particles; a least-squares fit weighs it as the one mode that it is.
#pragma once

#include "field.h"
#include "frequency_grid.h"

namespace gld {

// Where the eigenvalues of the pair part B lie at one frequency, now and until the next survey.
struct Density {
  struct Peak {
    double at, share;
  };
  double lower, upper;     // all of them
  std::vector<Peak> peaks; // most of them, each peak as wide as ...
  double spread;           // ... this to either side
  double floor;            // the share that may be anywhere between lower and upper
};

// For one block: sqrt(self + x) = sum of c_n p_n(x), with p_0 = 1 and
// b_{n+1} p_{n+1} = (x - a_n) p_n - b_n p_{n-1}. Empty if no moderate degree is enough.
struct Order {
  Lanes a, b, c;
};
using Series = std::vector<Order>;

// The lowest degrees that keep the rms error of the force below `tolerance` times its size.
// `self` and `densities` are [frequency]; the result is [block].
std::vector<Series> fit_square_roots(const FrequencyGrid &grid, const std::vector<double> &self,
                                     const std::vector<Density> &densities, double tolerance);

} // namespace gld
