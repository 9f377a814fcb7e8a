// Refuses a timestep that is unstable for the coupling.
//
// The step is stable while dt omega < 2, where omega^2 is the largest eigenvalue of G G^T / M.
// Lanczos iterations find omega, at the cost of some ten steps. So they are repeated only if a
// cheap bound says that omega may have come near its limit. That bound is the largest
// FrequencyBound of any particle. Without pairs it equals omega; with them, and one type, it lies
// above omega.
#pragma once

#include "core/common/tridiagonal.h"
#include "coupling_matrix.h"

#include <cmath>
#include <iomanip>

namespace gld::auxiliary {

template <class Real, class Coupling> class StabilityCheck {
public:
  StabilityCheck(CouplingMatrix<Real, Coupling> &matrix, int dimension)
      : matrix_(matrix), dimension_(dimension) {}

  double largest_timestep() const { return omega_ < 0 ? 0 : 2 / omega_; }

  // The atoms, their masses or the timestep may have changed in any way.
  void expire() { next_check_ = next_iteration_ = 0; }
  // Atoms have been added.
  void renew_bound() { next_check_ = 0; }

  // Collective. To be called before each step; `keys` is [row].
  void check(const Particles &p, const NoiseKey *keys) {
    if (next_check_-- > 0) return;
    next_check_ = 0; // so that a refusal is repeated
    const double limit = 2 / p.dt;
    measure_bound(p);
    double estimate = omega_ + std::max(bound_ - bound_at_iteration_, 0.0);
    const bool far_below = omega_ >= 0 && 2 * bound_ < limit;
    if (!matrix_.paired()) {
      estimate = omega_ = bound_;
    } else if (!far_below && (next_iteration_ <= 0 || estimate > 0.9 * limit)) {
      estimate = omega_ = lanczos(p, keys);
      bound_at_iteration_ = bound_;
      next_iteration_ = 1000;
    }
    if (far_below) estimate = std::min(estimate, bound_);
    const double safety = matrix_.paired() ? 0.95 : 0.99; // omega varies as neighbours move
    if (!(estimate < limit))
      throw std::runtime_error(text("the timestep ", p.dt,
                                    " is unstable for this coupling; the largest safe timestep is ",
                                    std::setprecision(4), safety * 2 / estimate));

    // A particle is taken to need ten steps or more to gain one neighbour at the strongest
    // coupling.
    const double steps = 10 * (limit - estimate) / (bound_per_neighbor_ + 1e-300);
    next_check_ = int(std::min(steps, 99.0));
    next_iteration_ -= next_check_ + 1;
  }

private:
  void measure_bound(const Particles &p) {
    const auto load = [&](Real *weights, int begin, int end) {
      for (int row = begin; row < end; ++row)
        weights[4 * std::size_t(row)] = Real(1 / std::sqrt(p.mass_of(matrix_.row_atom[row])));
    };
    // The maxima are negated, since threads and ranks find minima.
    const auto visit = [&](const Links<Real> &links, const Real *weights, int begin, int end,
                           double *partial) {
      for (int row = begin; row < end; ++row) {
        const FrequencyBound bound = matrix_.coupling.frequency_bound(links, weights, row);
        partial[0] = std::min(partial[0], -bound.total);
        partial[1] = std::min(partial[1], -bound.per_neighbor);
      }
    };
    matrix_.visit_links(p.x, load, visit);
    double extremes[] = {matrix_.threads.minimum(0), matrix_.threads.minimum(1)};
    matrix_.communicator.minimum(extremes, 2);
    bound_ = std::abs(extremes[0]);
    bound_per_neighbor_ = std::abs(extremes[1]);
  }

  // Lanczos iterations with the matrix M^-1/2 G G^T M^-1/2 / bound^2, from a random vector.
  // Returns omega.
  double lanczos(const Particles &p, const NoiseKey *keys) {
    if (bound_ == 0) return 0;
    const std::size_t size = 3 * std::size_t(matrix_.rows());
    std::vector<double> vector(size), previous(size), diagonal, off_diagonal;
    const auto total = [&] {
      double sum = matrix_.threads.sum(0);
      matrix_.communicator.sum(&sum, 1);
      return sum;
    };
    const auto weight = [&](int row) {
      return 1 / (std::sqrt(p.mass_of(matrix_.row_atom[row])) * bound_);
    };

    matrix_.threads.run(matrix_.rows(), [&](int begin, int end, double *partial) {
      alignas(64) float white[3 * chunk_rows];
      matrix_.simd.white_noise(keys + begin, end - begin, 0, 0, 0, white); // no run has seed 0
      for (int row = begin; row < end; ++row)
        for (int d = 0; d < dimension_; ++d)
          partial[0] +=
              std::pow(vector[3 * std::size_t(row) + d] = white[d * chunk_rows + row - begin], 2);
    });
    double norm = std::sqrt(total()), highest = 0;
    const double limit = std::pow(2 / (p.dt * bound_), 2);
    for (int count = 1; count <= 60; ++count) {
      // `vector` becomes a unit vector, and `previous` the next one times its norm.
      const auto load = [&](Real *input, int begin, int end) {
        for (std::size_t row = begin; row < std::size_t(end); ++row)
          for (int d = 0; d < 3; ++d)
            input[4 * row + d] = Real(weight(int(row)) * (vector[3 * row + d] /= norm));
      };
      const auto use = [&](Real *output, int begin, int end, double *partial) {
        for (std::size_t row = begin; row < std::size_t(end); ++row)
          for (std::size_t d = 0, i = 3 * row; d < 3; ++d, ++i) {
            previous[i] =
                weight(int(row)) * std::exchange(output[4 * row + d], 0) - norm * previous[i];
            partial[0] += previous[i] * vector[i];
          }
      };
      matrix_.apply(p.x, {}, load, [](Real *, int, int, int) {}, use);
      diagonal.push_back(total());
      matrix_.threads.run(matrix_.rows(), [&](int begin, int end, double *partial) {
        for (std::size_t i = 3 * std::size_t(begin); i < 3 * std::size_t(end); ++i)
          partial[0] += std::pow(previous[i] -= diagonal.back() * vector[i], 2);
      });
      off_diagonal.push_back(norm = std::sqrt(total()));
      if (!std::isfinite(norm)) return bound_;
      std::swap(vector, previous);

      Tridiagonal ritz;
      ritz.solve(diagonal, off_diagonal);
      const auto top = std::max_element(ritz.values.begin(), ritz.values.end());
      highest = std::max(*top, 0.0);
      const double residual = norm * std::abs(ritz.last[top - ritz.values.begin()]);
      // Twelve iterations bring out an eigenvalue that lies half as high again as all others, even
      // among a billion.
      const bool settled = residual < 1e-3 * highest || 1.5 * (highest + residual) < limit;
      if (norm <= 1e-6 * highest || (count >= 12 && settled)) break;
    }
    return std::sqrt(highest) * bound_;
  }

  CouplingMatrix<Real, Coupling> &matrix_;
  int dimension_;
  int next_check_ = 0, next_iteration_ = 0; // in steps from now
  double omega_ = -1;                       // negative until it is known
  double bound_ = 0, bound_at_iteration_ = 0, bound_per_neighbor_ = 0;
};

} // namespace gld::auxiliary
