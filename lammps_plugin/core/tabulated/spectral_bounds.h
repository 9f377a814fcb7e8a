// Finds out where the eigenvalues of the memory matrix lie, at each frequency.
//
// The polynomial square root is fitted to them, and the user needs to know if one is negative. An
// estimate costs a few steps, so its bounds are widened by a margin and kept until the coordination
// of some particle (see simd_kernels.h) has changed by that margin.
#pragma once

#include "lanczos.h"
#include "solver_state.h"

namespace gld::tabulated {

constexpr int bounds_period = 100;    // steps after which the estimate is repeated in any case
constexpr double bounds_margin = 0.2; // of the self spectrum

// Adds what an eigenvalue says about positivity. Returns whether it is negative.
template <class Real>
bool note_lowest(const Tables<Real> &tables, int k, double low, double high, double &lowest) {
  lowest = std::min(lowest, low / tables.reference[k]);
  return tables.negative(low, std::abs(high));
}

template <class Real> class BoundsEstimator {
public:
  BoundsEstimator(const Settings &settings, const FrequencyGrid &grid,
                  const PairMatrix<Real> &matrix, Lanczos<Real> &lanczos)
      : settings_(settings), grid_(grid), matrix_(matrix), tables_(matrix.tables),
        lanczos_(lanczos), densities_(grid.count()) {}

  // `probe` holds random vectors for every block.
  SpectralBounds run(const ParticleArray<Real> &probe, std::int64_t step) {
    bounds_.step = step;
    gershgorin();
    int weakest = 0;
    for (int block = 0; block < grid_.blocks(); ++block)
      if (lowest_allowed(block) < lowest_allowed(weakest)) weakest = block;
    for (int block = 0; block < grid_.blocks() && degrees_of_freedom_ > 0; ++block)
      if (block == weakest || !narrow(block)) refine(block, probe.view(block * block_size));
    widen();
    bounds_.polynomials =
        settings_.lanczos || tables_.pairs_only
            ? std::vector<Polynomial>(grid_.blocks())
            : fit_square_roots(grid_, tables_.self, densities_, settings_.tolerance);
    // Outside its interval, a polynomial grows the faster the higher its degree.
    double terms = 8;
    for (const auto &polynomial : bounds_.polynomials)
      terms = std::max(terms, double(polynomial.size()));
    bounds_.margin = bounds_margin * std::max(8 / terms, 0.25);
    // To stop at the first negative eigenvalue, estimate more often as the lowest nears zero.
    if (settings_.stop_if_indefinite)
      bounds_.margin = std::clamp(bounds_.lowest / 2, 0.02, bounds_.margin);
    return bounds_;
  }

private:
  // These bounds are certain, and tight enough where the pairs are weak.
  void gershgorin() {
    const auto &links = matrix_.links();
    const int count = grid_.count();
    std::vector<double> bounds(2 * count), sums(count + 2);
    for (int block = 0; block < grid_.blocks(); ++block) {
      matrix_.threads.run(matrix_.rows(), [&](int begin, int end, double *partial) {
        matrix_.simd.bound(tables_.spectrum(block), links, partial, begin, end);
      });
      for (int lane = 0, k = block * lanes; lane < lanes; ++lane, ++k) {
        bounds[k] = matrix_.threads.minimum(lane);
        bounds[count + k] = matrix_.threads.minimum(lanes + lane);
        sums[k] = matrix_.threads.sum(2 * lanes + lane);
      }
    }
    for (int row = 0; row < matrix_.rows(); ++row)
      ++sums[count + (links.begin[row] == links.end[row])];
    matrix_.communicator.minimum(bounds.data(), int(bounds.size()));
    matrix_.communicator.sum(sums.data(), int(sums.size()));
    const double linked = sums[count], isolated = sums[count + 1];
    degrees_of_freedom_ = settings_.dimension * linked;

    for (int k = 0; k < count; ++k) {
      // Of all densities with this second moment, the worst has the rest far out.
      const double radius = std::max({-bounds[k], -bounds[count + k], 1e-30});
      const double far = std::min(sums[k] / std::max(linked, 1.0) / (radius * radius), 1.0);
      densities_[k] = {bounds[k], -bounds[count + k], {{0, 1 - far}}, 0, far};
      // A particle without neighbours has the self spectrum for its eigenvalues.
      if (isolated > 0)
        bounds_.indefinite |= note_lowest(tables_, k, tables_.self[k], 0, bounds_.lowest);
    }
  }

  // The lowest relative eigenvalue that the bounds allow in this block.
  double lowest_allowed(int block) const {
    double result = HUGE_VAL;
    for (int k = block * lanes; k < (block + 1) * lanes; ++k)
      result = std::min(result, (tables_.self[k] + densities_[k].lower) / tables_.reference[k]);
    return result;
  }

  // Whether the Gershgorin bounds are close enough for a polynomial of low degree.
  bool narrow(int block) const {
    for (int k = block * lanes; k < (block + 1) * lanes; ++k)
      if (tables_.self[k] + densities_[k].lower <= 0.6 * (tables_.self[k] + densities_[k].upper))
        return false;
    return true;
  }

  // Narrows the bounds by Lanczos steps. An extreme eigenvector has a share 1/n of a random probe,
  // and Lanczos amplifies that share exponentially: so the products grow as log n. More follow
  // while the sign is in doubt.
  void refine(int block, View<Real> probe) {
    const int products = 6 + int(std::log(degrees_of_freedom_));
    lanczos_.start(block, probe);
    std::array<Ritz, lanes> found;
    bool sign_unknown = true;
    for (int count = products; sign_unknown && count <= 4 * products; count *= 2) {
      lanczos_.extend_to(count);
      sign_unknown = false;
      for (int lane = 0, k = block * lanes; lane < lanes; ++lane, ++k) {
        const Ritz &ritz = found[lane] = lanczos_.ritz(lane);
        const double bound =
            std::max(ritz.lowest - ritz.residual, tables_.self[k] + densities_[k].lower);
        sign_unknown |=
            tables_.negative(bound, ritz.highest) && !tables_.negative(ritz.lowest, ritz.highest);
      }
    }
    for (int lane = 0, k = block * lanes; lane < lanes; ++lane, ++k) {
      const Ritz &ritz = found[lane];
      bounds_.indefinite |= note_lowest(tables_, k, ritz.lowest, ritz.highest, bounds_.lowest);
      const double self = tables_.self[k], width = ritz.highest - ritz.lowest;
      EigenvalueDensity &density = densities_[k];
      density.lower = std::max(density.lower, ritz.lowest - self - ritz.residual);
      density.upper = std::min(density.upper, ritz.highest - self + 0.05 * width);
      density.spread = 2 * width / double(ritz.values.size());
      density.floor = 0;
      density.peaks.clear();
      // The probe may have missed a mode by chance, so each Ritz value counts for one at least.
      for (std::size_t i = 0; i < ritz.values.size(); ++i)
        density.peaks.push_back(
            {ritz.values[i] - self, std::max(ritz.shares[i], 1 / degrees_of_freedom_)});
    }
  }

  // Where the pairs are weak, what one more pair could add is margin enough.
  void widen() {
    for (int k = 0; k < grid_.count(); ++k) {
      EigenvalueDensity &density = densities_[k];
      const double weak = std::max(
          {tables_.coupling[k], (density.upper - density.lower) / 2, 1e-6 * tables_.reference[k]});
      const double pad = std::min(bounds_margin * tables_.reference[k], weak);
      density.lower = std::min(density.lower, density.upper) - pad;
      density.upper += std::min(bounds_margin * tables_.size(k), weak);
      density.spread = std::max(density.spread, pad);
      density.floor += 1 / std::max(degrees_of_freedom_, 1.0);
      bounds_.lower.push_back(tables_.self[k] + density.lower);
    }
  }

  const Settings &settings_;
  const FrequencyGrid &grid_;
  const PairMatrix<Real> &matrix_;
  const Tables<Real> &tables_;
  Lanczos<Real> &lanczos_;
  double degrees_of_freedom_ = 0; // of the rows with links, on all ranks
  std::vector<EigenvalueDensity> densities_;
  SpectralBounds bounds_;
};

} // namespace gld::tabulated
