// The coupling to a medium at rest: a mode is a 3-vector, coupled to its own particle by g and d,
// and to the neighbours by c. docs/fix_gld.md has the equations.
#include "bath.h"
#include "self_pair_kernels.h"
#include "species.h"

namespace gld::auxiliary {
namespace {

template <class Real> class SelfPairCoupling {
public:
  static constexpr int restart_formats[] = {101, 103}, components = 3;
  static constexpr bool conserves_momentum = false;
  const int active_components;
  double cutoff = 0;
  std::vector<LinkGrid<Real>> grids; // [table]

  SelfPairCoupling(const Model &model, const Settings &settings, int stride, int gap)
      : active_components(settings.dimension),
        simd_(kernels_for<SelfPairKernels<Real>>(set_for_modes<Real>(settings, model.modes))),
        stride_(stride), row_stride_((components + gap) * stride),
        section_count_(int(model.sections.size())), species_(model), self_(stride, species_.count),
        self_norms_(species_.count), strongest_pair_(species_.count) {
    const int count = species_.count;
    for (int species = 0; species < count; ++species) {
      for (int mode = 0; mode < model.modes; ++mode) {
        const double g = model.self[species * model.modes + mode];
        self_[species][mode] = Real(g);
        self_norms_[species] = std::hypot(self_norms_[species], g);
      }
    }

    // A section gives its d to the links (I, J) and its c to the links (J, I).
    std::vector<const PairSection *> c_of(count * count), d_of(count * count);
    for (const PairSection &section : model.sections) {
      const int i = species_.of(section.type), j = species_.of(section.neighbor_type);
      Norms largest{};
      for (int node = 0; node < section.nodes; ++node) {
        const Norms here = norms(model, section, node);
        largest = {std::max(largest.c, here.c), std::max(largest.d, here.d)};
      }
      if (largest.c > 0) c_of[j * count + i] = &section;
      if (largest.d > 0) d_of[i * count + j] = &section, with_d_ = true;
      strongest_pair_[i] = std::max(strongest_pair_[i], largest.c + largest.d);
      cutoff = std::max(cutoff, section.cutoff);
    }
    const auto &widest = kernels_for<SelfPairKernels<Real>>(settings.instruction_set);
    if (with_d_ && widest.side_by_side && stride < widest.width) simd_ = *widest.side_by_side;
    std::vector<Real> values;
    for (int i = 0; i < count * count; ++i) {
      auto &tables = species_.tables(i / count, i % count); // two if c and d differ in their grid
      const PairSection *c = c_of[i], *d = d_of[i];
      if (c && d && (c->nodes != d->nodes || c->r_first != d->r_first || c->cutoff != d->cutoff))
        tables = {add_table(model, c, nullptr, values), add_table(model, nullptr, d, values)};
      else if (c || d)
        tables[0] = add_table(model, c, d, values);
    }
    pair_.reserve(values.size());
    std::copy(values.begin(), values.end(), pair_[0]);
  }

  std::string connect(Layout &layout) { return species_.connect(layout, grids.size()); }

  void project(const Links<Real> &links, const Transfer &, const Real *velocities, Real *modes,
               int begin, int end) const {
    simd_.project(view(), links, velocities, modes, begin, end);
  }

  void exert(const Links<Real> &links, const Transfer &, const Real *modes, Real *forces, int begin,
             int end) const {
    simd_.exert(view(), links, modes, forces, begin, end);
  }

  FrequencyBound frequency_bound(const Links<Real> &links, const Real *weights, int row) const {
    const double w_i = weights[4 * std::size_t(row)];
    double sum = self_norms_[species_.of_row[row]] * w_i;
    for (int k = links.begin[row]; k < links.end[row]; ++k) {
      const Norms *at = &pair_norms_[links.node[k]];
      const double w_j = weights[4 * std::size_t(links.column[k])], fraction = links.fraction[k];
      sum += (1 - fraction) * (at[0].c * w_j + at[0].d * w_i) +
             fraction * (at[1].c * w_j + at[1].d * w_i);
    }
    return {sum, strongest_pair_[species_.of_row[row]] * w_i};
  }

  std::string summary() const {
    return text(species_.count, " self and ", section_count_, " pair sections");
  }

  std::size_t bytes() const { return self_.bytes() + pair_.bytes() + species_.bytes(); }

private:
  // Euclidean norms over the modes, of the parallel or the perpendicular part, whichever is larger.
  struct Norms {
    double c, d;
  };

  SelfPairView<Real> view() const {
    return {stride_, row_stride_, species_.of_row.data(), self_[0], pair_[0], with_d_};
  }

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
    const int per_mode = with_d_ ? 8 : 4, width = simd_.width;
    grids.push_back(
        link_grid<Real>(grid.r_first, grid.cutoff, grid.nodes, int(pair_norms_.size())));
    for (int node = 0; node < grid.nodes; ++node) {
      pair_norms_.push_back({c ? norms(model, *c, node).c : 0, d ? norms(model, *d, node).d : 0});
      const std::size_t start = values.size();
      values.resize(start + stride_ * per_mode);
      const auto fill = [&](const PairSection &section, Column par, Column perp, int slot) {
        for (int mode = 0; mode < model.modes; ++mode) {
          const int place = width > stride_
                                ? slot / 4 * stride_ + mode
                                : (mode / width * per_mode + slot) * width + mode % width;
          Real *out = &values[start + place];
          const auto at = [&](int n, Column column) {
            return model.value(section, n, mode, column);
          };
          const int next = std::min(node + 1, grid.nodes - 1);
          const double excess = at(node, par) - at(node, perp);
          out[0] = Real(excess);
          out[width] = Real(at(next, par) - at(next, perp) - excess);
          out[2 * width] = Real(at(node, perp));
          out[3 * width] = Real(at(next, perp) - at(node, perp));
        }
      };
      if (c) fill(*c, c_par, c_perp, 0);
      if (d) fill(*d, d_par, d_perp, 4);
    }
    pair_norms_.push_back(pair_norms_.back()); // so that interpolation may always read a next node
    values.resize(values.size() + stride_ * per_mode);
    return int(grids.size()) - 1;
  }

  SelfPairKernels<Real> simd_;
  const int stride_, row_stride_, section_count_;
  Species species_;
  ParticleArray<Real> self_, pair_{1}; // see SelfPairView
  bool with_d_ = false;
  std::vector<Norms> pair_norms_;      // [node]
  std::vector<double> self_norms_;     // [species]
  std::vector<double> strongest_pair_; // [species]: the largest |c| + |d| in the force on it
};

} // namespace

std::unique_ptr<Bath> create_free_bath(const Model &model, const Settings &settings,
                                       Communicator &communicator, Threads &threads) {
  return create_bath_with<SelfPairCoupling>(model, settings, communicator, threads);
}

} // namespace gld::auxiliary
