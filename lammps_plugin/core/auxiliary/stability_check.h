// Refuses a timestep that is unstable for the coupling.
//
// The step is stable while dt omega < 2, where omega^2 is the largest eigenvalue of G G^T / M.
// Lanczos iterations find omega, at the cost of some ten steps. So they are repeated only if a
// cheap measure, the crowding, says that omega may have come near its limit. The crowding is the
// largest sum of the norms of the blocks of G / sqrt(M) that act on one particle's modes. Without
// pair tables it equals omega; with them, and one type, it is an upper bound.
#pragma once

#include "core/common/tridiagonal.h"
#include "coupling.h"

#include <iomanip>

namespace gld::auxiliary {

template <class Real> class StabilityCheck {
public:
  StabilityCheck(Coupling<Real> &coupling, int dimension)
      : coupling_(coupling), dimension_(dimension) {}

  double largest_timestep() const { return omega_ < 0 ? 0 : 2 / omega_; }

  // The atoms, their masses or the timestep may have changed in any way.
  void expire() { next_check_ = next_iteration_ = 0; }

  // Collective. To be called before each step; `keys` is [row].
  void check(const Particles &p, const NoiseKey *keys) {
    if (next_check_-- > 0) return;
    next_check_ = 0; // so that a refusal is repeated
    const double limit = 2 / p.dt;
    measure_crowding(p);
    double estimate = omega_ + std::max(crowding_ - crowding_at_iteration_, 0.0);
    const bool far_below = omega_ >= 0 && 2 * crowding_ < limit;
    if (!coupling_.paired()) {
      estimate = omega_ = crowding_;
    } else if (!far_below && (next_iteration_ <= 0 || estimate > 0.9 * limit)) {
      estimate = omega_ = iterate(p, keys);
      crowding_at_iteration_ = crowding_;
      next_iteration_ = 1000;
    }
    if (far_below) estimate = std::min(estimate, crowding_);
    const double safety = coupling_.paired() ? 0.95 : 0.99; // omega varies as neighbours move
    if (!(estimate < limit))
      throw std::runtime_error(text("the timestep ", p.dt,
                                    " is unstable for this coupling; the largest safe timestep is ",
                                    std::setprecision(4), safety * 2 / estimate));

    // A particle is taken to need ten steps or more to gain one neighbour at the strongest
    // coupling.
    const double steps = 10 * (limit - estimate) / (strongest_pair_ + 1e-300);
    next_check_ = int(std::min(steps, 99.0));
    next_iteration_ -= next_check_ + 1;
  }

private:
  void measure_crowding(const Particles &p) {
    const auto &tables = coupling_.tables;
    const auto load = [&](Real *weights, int begin, int end) {
      for (int row = begin; row < end; ++row)
        weights[4 * std::size_t(row)] = Real(1 / std::sqrt(p.mass_of(coupling_.row_atom[row])));
    };
    // The maxima are negated, since threads and ranks find minima.
    const auto visit = [&](const Links<Real> &links, const Real *weights, int begin, int end,
                           double *partial) {
      for (int row = begin; row < end; ++row) {
        const double own = weights[4 * std::size_t(row)];
        double sum = tables.self_norms[coupling_.species[row]] * own;
        for (int k = links.begin[row]; k < links.end[row]; ++k) {
          const auto *near = &tables.pair_norms[links.node[k]];
          const double other = weights[4 * std::size_t(links.column[k])], far = links.fraction[k];
          sum += (1 - far) * (near[0].c * other + near[0].d * own) +
                 far * (near[1].c * other + near[1].d * own);
        }
        partial[0] = std::min(partial[0], -sum);
        partial[1] = std::min(partial[1], -tables.strongest_pair[coupling_.species[row]] * own);
      }
    };
    coupling_.visit_links(p.x, load, visit);
    double extremes[] = {coupling_.threads.minimum(0), coupling_.threads.minimum(1)};
    coupling_.communicator.minimum(extremes, 2);
    crowding_ = std::abs(extremes[0]);
    strongest_pair_ = std::abs(extremes[1]);
  }

  // Lanczos iterations with the matrix M^-1/2 G G^T M^-1/2 / crowding^2, from a random vector.
  // Returns omega.
  double iterate(const Particles &p, const NoiseKey *keys) {
    if (crowding_ == 0) return 0;
    const std::size_t size = 3 * std::size_t(coupling_.rows());
    std::vector<double> now(size), before(size), diagonal, beside;
    const auto total = [&] {
      double sum = coupling_.threads.sum(0);
      coupling_.communicator.sum(&sum, 1);
      return sum;
    };
    const auto weight = [&](int row) {
      return 1 / (std::sqrt(p.mass_of(coupling_.row_atom[row])) * crowding_);
    };

    coupling_.threads.run(coupling_.rows(), [&](int begin, int end, double *partial) {
      alignas(64) float white[3 * chunk_rows];
      coupling_.simd.white_noise(keys + begin, end - begin, 0, 0, 0, white); // no run has seed 0
      for (int row = begin; row < end; ++row)
        for (int d = 0; d < dimension_; ++d)
          partial[0] +=
              std::pow(now[3 * std::size_t(row) + d] = white[d * chunk_rows + row - begin], 2);
    });
    double norm = std::sqrt(total()), highest = 0;
    const double limit = std::pow(2 / (p.dt * crowding_), 2);
    for (int count = 1; count <= 60; ++count) {
      // `now` becomes a unit vector, and `before` the next one times its norm.
      const auto load = [&](Real *input, int begin, int end) {
        for (std::size_t row = begin; row < std::size_t(end); ++row)
          for (int d = 0; d < 3; ++d)
            input[4 * row + d] = Real(weight(int(row)) * (now[3 * row + d] /= norm));
      };
      const auto use = [&](Real *output, int begin, int end, double *partial) {
        for (std::size_t row = begin; row < std::size_t(end); ++row)
          for (std::size_t d = 0, i = 3 * row; d < 3; ++d, ++i) {
            before[i] = weight(int(row)) * std::exchange(output[4 * row + d], 0) - norm * before[i];
            partial[0] += before[i] * now[i];
          }
      };
      coupling_.apply(p.x, load, [](Real *, int, int, int) {}, use);
      diagonal.push_back(total());
      coupling_.threads.run(coupling_.rows(), [&](int begin, int end, double *partial) {
        for (std::size_t i = 3 * std::size_t(begin); i < 3 * std::size_t(end); ++i)
          partial[0] += std::pow(before[i] -= diagonal.back() * now[i], 2);
      });
      beside.push_back(norm = std::sqrt(total()));
      if (!std::isfinite(norm)) return crowding_;
      std::swap(now, before);

      Tridiagonal ritz;
      ritz.solve(diagonal, beside);
      const auto top = std::max_element(ritz.values.begin(), ritz.values.end());
      highest = std::max(*top, 0.0);
      const double residual = norm * std::abs(ritz.last[top - ritz.values.begin()]);
      // Twelve iterations bring out an eigenvalue that lies half as high again as all others, even
      // among a billion.
      const bool settled = residual < 1e-3 * highest || 1.5 * (highest + residual) < limit;
      if (norm <= 1e-6 * highest || (count >= 12 && settled)) break;
    }
    return std::sqrt(highest) * crowding_;
  }

  Coupling<Real> &coupling_;
  int dimension_;
  int next_check_ = 0, next_iteration_ = 0; // in steps from now
  double omega_ = -1;                       // negative until it is known
  double crowding_ = 0, crowding_at_iteration_ = 0, strongest_pair_ = 0;
};

} // namespace gld::auxiliary
