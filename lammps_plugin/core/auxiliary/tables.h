// The couplings g, c and d in the layout that the inner loops read; see CouplingView.
#pragma once

#include "core/common/neighbor_links.h"
#include "core/common/particle_array.h"
#include "model.h"

#include <array>
#include <cmath>

namespace gld::auxiliary {

template <class Real> class Tables {
public:
  const int stride;
  bool with_d = false;
  double cutoff = 0; // the longest
  ParticleArray<Real> self, pair{1};
  std::vector<LinkGrid<Real>> grids; // [table]

  // For the check of the timestep: Euclidean norms over the modes.
  struct Norms {
    double c, d; // the larger of the parallel and the perpendicular part
  };
  std::vector<Norms> pair_norms;      // [node]
  std::vector<double> self_norms;     // [species]
  std::vector<double> strongest_pair; // [species]: the largest |c| + |d| in the force on it

  Tables(const Model &model, int width)
      : stride((model.modes + width - 1) / width * width), self(stride, model.types.size()),
        self_norms(model.types.size()), strongest_pair(model.types.size()), width_(width),
        count_(int(model.types.size())), species_(max_type + 1, -1),
        tables_(count_ * count_, {-1, -1}) {
    for (int species = 0; species < count_; ++species) {
      species_[model.types[species]] = species;
      for (int mode = 0; mode < model.modes; ++mode) {
        const double g = model.self[species * model.modes + mode];
        self[species][mode] = Real(g);
        self_norms[species] = std::hypot(self_norms[species], g);
      }
    }

    // A section gives its d to the links (I, J) and its c to the links (J, I).
    std::vector<const PairSection *> c_of(tables_.size()), d_of(tables_.size());
    for (const PairSection &section : model.sections) {
      const int i = species(section.type), j = species(section.neighbor_type);
      Norms largest{};
      for (int node = 0; node < section.nodes; ++node) {
        const Norms here = norms(model, section, node);
        largest = {std::max(largest.c, here.c), std::max(largest.d, here.d)};
      }
      if (largest.c > 0) c_of[j * count_ + i] = &section;
      if (largest.d > 0) d_of[i * count_ + j] = &section, with_d = true;
      strongest_pair[i] = std::max(strongest_pair[i], largest.c + largest.d);
      cutoff = std::max(cutoff, section.cutoff);
    }
    std::vector<Real> values;
    for (std::size_t i = 0; i < tables_.size(); ++i) {
      const PairSection *c = c_of[i], *d = d_of[i];
      if (c && d && (c->nodes != d->nodes || c->r_first != d->r_first || c->cutoff != d->cutoff))
        tables_[i] = {add_table(model, c, nullptr, values), add_table(model, nullptr, d, values)};
      else if (c || d)
        tables_[i][0] = add_table(model, c, d, values);
    }
    pair.reserve(values.size());
    std::copy(values.begin(), values.end(), pair[0]);
  }

  // The index of an atom type among the `self` sections, or -1.
  int species(int type) const { return type <= max_type ? species_[type] : -1; }

  // The tables of a link between two species, or -1. There are two where c and d have different
  // grids.
  std::array<int, 2> tables(int own, int other) const { return tables_[own * count_ + other]; }

  std::size_t bytes() const {
    return self.bytes() + pair.bytes() + tables_.size() * sizeof tables_[0];
  }

private:
  static Norms norms(const Model &model, const PairSection &section, int node) {
    double norm[columns] = {};
    for (int mode = 0; mode < model.modes; ++mode)
      for (const Column column : {c_par, d_par, c_perp, d_perp})
        norm[column] = std::hypot(norm[column], model.value(section, node, mode, column));
    return {std::max(norm[c_par], norm[c_perp]), std::max(norm[d_par], norm[d_perp])};
  }

  int add_table(const Model &model, const PairSection *c, const PairSection *d,
                std::vector<Real> &values) {
    const PairSection &grid = c ? *c : *d;
    const int per_mode = with_d ? 8 : 4;
    grids.push_back(link_grid<Real>(grid.r_first, grid.cutoff, grid.nodes, int(pair_norms.size())));
    for (int node = 0; node < grid.nodes; ++node) {
      pair_norms.push_back({c ? norms(model, *c, node).c : 0, d ? norms(model, *d, node).d : 0});
      const std::size_t start = values.size();
      values.resize(start + stride * per_mode);
      const auto fill = [&](const PairSection &section, Column par, Column perp, int slot) {
        for (int mode = 0; mode < model.modes; ++mode) {
          Real *out = &values[start + (mode / width_ * per_mode + slot) * width_ + mode % width_];
          const auto at = [&](int n, Column column) {
            return model.value(section, n, mode, column);
          };
          const int next = std::min(node + 1, grid.nodes - 1);
          const double excess = at(node, par) - at(node, perp);
          out[0] = Real(excess);
          out[width_] = Real(at(next, par) - at(next, perp) - excess);
          out[2 * width_] = Real(at(node, perp));
          out[3 * width_] = Real(at(next, perp) - at(node, perp));
        }
      };
      if (c) fill(*c, c_par, c_perp, 0);
      if (d) fill(*d, d_par, d_perp, 4);
    }
    pair_norms.push_back(pair_norms.back()); // so that interpolation may always read a next node
    values.resize(values.size() + stride * per_mode);
    return int(grids.size()) - 1;
  }

  int width_, count_;
  std::vector<int> species_;               // [type]
  std::vector<std::array<int, 2>> tables_; // [own species][other species]
};

} // namespace gld::auxiliary
