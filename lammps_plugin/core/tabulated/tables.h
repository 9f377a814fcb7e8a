// The kernel in the layouts that the inner loops read: over lags for friction, over frequencies for
// noise.
#pragma once

#include "core/common/particle_array.h"
#include "frequency_grid.h"

#include <cmath>

namespace gld::tabulated {

// All values are divided by `scale`, so that single precision holds them in any unit system.
template <class Real> class Tables {
public:
  double scale = 0;
  int history_blocks;
  bool pairs_only = false;  // Ks = 0
  std::vector<double> self; // [frequency], the spectrum of Ks
  // [frequency]: what an eigenvalue is compared with. This is `self`, unless that is next to
  // nothing; then it is `coupling`, the largest |Kp| + |dKs| of any one pair.
  std::vector<double> reference, coupling;
  double peak = 0; // of `self` and `coupling`
  // [node]: how much a pair's matrix varies from this distance to beyond the cutoff, relative to
  // size(). Wiggles in r add up to far more than a pair can do to an eigenvalue, so the sum is
  // scaled down to at most 1.5 times the strongest coupling.
  std::vector<Real> strength;

  Tables(const KernelTable &kernel, const FrequencyGrid &grid)
      : history_blocks(blocks_for(kernel.lags)), nodes_(kernel.nodes), columns_(kernel.columns),
        ring_(history_blocks * lanes), self_friction_(2 * ring_, 1),
        pair_friction_(columns_ * 2 * ring_, nodes_ + 1),
        spectra_(std::size_t(nodes_ + 1) * columns_ * lanes, grid.blocks()) {
    for (const auto *values : {&kernel.self, &kernel.pair})
      for (const double value : *values) scale = std::max(scale, std::abs(value) * kernel.dt);
    if (scale == 0) scale = 1;

    auto lags = scaled(kernel.discrete_self());
    pairs_only = std::count(lags.begin(), lags.end(), 0.0) == kernel.lags;
    self = grid.spectrum(lags);
    lags[0] = 0; // Ks_0 is implicit in the integrator
    fill_ring(self_friction_[0], lags);

    std::vector<std::vector<double>> spectra; // [node * columns + column][frequency]
    for (int node = 0; node < nodes_; ++node)
      for (int column = 0; column < columns_; ++column)
        spectra.push_back(grid.spectrum(scaled(kernel.discrete_pair(node, column))));
    // One more node repeats the last, so that interpolation may always read a next one.
    for (int node = 0; node <= nodes_; ++node)
      for (int column = 0; column < columns_; ++column) fill_column(kernel, spectra, node, column);
    measure(spectra);
  }

  // A history is a ring whose lags rise from the slot `newest` on, so the weights are stored twice
  // in a row and read from an offset.
  const Real *self_friction(int newest) const { return self_friction_[0] + ring_ - newest; }
  TableView<Real> pair_friction(int newest) const {
    if (!nodes_) return {};
    return {pair_friction_[0] + ring_ - newest, pair_friction_.stride(), 2 * std::size_t(ring_),
            columns_ == 4};
  }
  TableView<Real> spectrum(int block) const {
    return {spectra_[block], std::size_t(columns_) * lanes, lanes, columns_ == 4};
  }

  // The scale of the eigenvalues at frequency k.
  double size(std::size_t k) const { return std::max(reference[k], coupling[k]); }

  // Negative beyond what rounding explains, in a matrix whose eigenvalues reach `highest`?
  bool negative(double eigenvalue, double highest) const {
    return eigenvalue < -(1e-5 * highest + 1e-6 * peak);
  }

  std::size_t bytes() const {
    return self_friction_.bytes() + pair_friction_.bytes() + spectra_.bytes();
  }

private:
  std::vector<double> scaled(std::vector<double> values) const {
    for (double &value : values) value /= scale;
    return values;
  }

  void fill_ring(Real *ring, const std::vector<double> &lags) const {
    for (std::size_t m = 0; m < lags.size(); ++m) ring[m] = ring[ring_ + m] = Real(lags[m]);
  }

  void fill_column(const KernelTable &kernel, const std::vector<std::vector<double>> &spectra,
                   int node, int column) {
    const int from = std::min(node, nodes_ - 1);
    auto lags = scaled(kernel.discrete_pair(from, column));
    auto spectrum = spectra[from * columns_ + column];
    if (column + 2 < columns_) { // the parallel columns hold their excess over the perpendicular
      const auto across = scaled(kernel.discrete_pair(from, column + 2));
      for (std::size_t m = 0; m < lags.size(); ++m) lags[m] -= across[m];
      for (std::size_t k = 0; k < spectrum.size(); ++k)
        spectrum[k] -= spectra[from * columns_ + column + 2][k];
    }
    fill_ring(pair_friction_[node] + column * 2 * ring_, lags);
    for (std::size_t k = 0; k < spectrum.size(); ++k)
      spectra_[k / lanes][(node * columns_ + column) * lanes + k % lanes] = Real(spectrum[k]);
  }

  void measure(const std::vector<std::vector<double>> &spectra) {
    // The norm of the difference between a pair's matrices at two nodes; zero from `nodes_` on.
    const auto distance = [&](int near, int far, std::size_t k) {
      double parts[2] = {0, 0};
      for (int column = 0; column < columns_; ++column)
        parts[column / 2] += std::abs(spectra[near * columns_ + column][k] -
                                      (far < nodes_ ? spectra[far * columns_ + column][k] : 0));
      return std::max(parts[0], parts[1]);
    };
    coupling.assign(self.size(), 0);
    for (std::size_t k = 0; k < self.size(); ++k) {
      for (int node = 0; node < nodes_; ++node)
        coupling[k] = std::max(coupling[k], distance(node, nodes_, k));
      peak = std::max({peak, std::abs(self[k]), coupling[k]});
    }
    for (std::size_t k = 0; k < self.size(); ++k) {
      const double alone = std::abs(self[k]);
      reference.push_back(
          std::max({alone > 1e-3 * coupling[k] ? alone : coupling[k], 1e-6 * peak, 1e-30}));
    }
    strength.assign(nodes_ + 1, 0);
    for (int node = nodes_ - 1; node >= 0; --node) {
      double change = 0;
      for (std::size_t k = 0; k < self.size(); ++k)
        change = std::max(change, distance(node, node + 1, k) / size(k));
      strength[node] = strength[node + 1] + Real(change);
    }
    double strongest = 0;
    for (std::size_t k = 0; k < self.size(); ++k)
      strongest = std::max(strongest, coupling[k] / size(k));
    const Real factor = strength[0] > 1.5 * strongest ? Real(1.5 * strongest / strength[0]) : 1;
    for (Real &value : strength) value *= factor;
  }

  int nodes_, columns_, ring_;
  ParticleArray<Real> self_friction_, pair_friction_, spectra_;
};

} // namespace gld::tabulated
