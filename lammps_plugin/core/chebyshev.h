// Chebyshev series of the square root, on each frequency's own interval.
#pragma once

#include "field.h"
#include "frequency_grid.h"

namespace gld {

// For one block: sqrt(centre + half_width t) = sum of coefficients[n] T_n(t), for |t| <= 1.
struct Series {
  Lanes centre, half_width;
  std::vector<Lanes> coefficients; // none, if the block is too near to singular for a polynomial

  int degree() const { return int(coefficients.size()) - 1; }
};

// The lowest degrees that keep the rms error of the force below `tolerance` times its size, for any
// matrices whose eigenvalues lie within [lower[k], upper[k]].
std::vector<Series> fit_square_roots(const FrequencyGrid &grid, const std::vector<double> &lower,
                                     const std::vector<double> &upper, double tolerance);

} // namespace gld
