// The coupling that conserves momentum. With e the unit vector from i to j and dv = v_j - v_i, the
// modes of i are driven through three channels:
//   drag    by  s = sum over j of phi(r) dv
//   shear   by  the traceless part of L = sum over j of psi(r) (e dv + dv e) / 2
//   bulk    by  the trace of L, over the root of the dimension
// The weighted sums of the modes are a vector w and a symmetric tensor S. They exert the force
// phi w + psi S e on j, and the opposite on i. This is the form of smoothed dissipative particle
// dynamics (Espanol and Revenga, Phys. Rev. E 67, 026705, 2003), with memory for its viscosities.
#include "bath.h"
#include "channels_kernels.h"
#include "species.h"

namespace gld::auxiliary {
namespace {

template <class Real> class ChannelsCoupling {
public:
  static constexpr int restart_formats[] = {102, 104};
  static constexpr bool conserves_momentum = true;
  const int components, active_components;
  double cutoff = 0;
  std::vector<LinkGrid<Real>> grids; // [section]

  ChannelsCoupling(const Model &model, const Settings &settings, int stride, int gap)
      : components(settings.dimension == 3 ? shear_zz + 1 : drag_z), active_components(components),
        simd_(kernels_for<ChannelsKernels<Real>>(set_for_modes<Real>(settings, model.modes))),
        stride_(stride), row_stride_((components + gap) * stride), species_(model),
        weights_(stride, species_.count * components), strongest_link_(species_.count) {
    constexpr Channel channel_of[] = {drag, drag, shear, shear, trace, drag, shear, shear, shear};
    for (int species = 0; species < species_.count; ++species)
      for (int c = 0; c < components; ++c)
        std::copy_n(model.weights(species, channel_of[c]), model.modes,
                    weights_[species * components + c]);
    for (const PairSection &section : model.sections) add_table(model, section, settings.dimension);
  }

  std::string connect(Layout &layout) { return species_.connect(layout, grids.size()); }

  void project(const Links<Real> &links, const Transfer &transfer, const Real *velocities,
               Real *modes, int begin, int end) const {
    simd_.project(view(), links, transfer, velocities, modes, begin, end);
  }

  void exert(const Links<Real> &links, const Transfer &transfer, const Real *modes, Real *forces,
             int begin, int end) const {
    simd_.exert(view(), links, transfer, modes, forces, begin, end);
  }

  FrequencyBound frequency_bound(const Links<Real> &links, const Real *weights, int row) const {
    const double w_i = weights[4 * std::size_t(row)];
    double sum = 0;
    for (int k = links.begin[row]; k < links.end[row]; ++k) {
      const double *at = &link_norms_[links.node[k]];
      sum += (at[0] + links.fraction[k] * (at[1] - at[0])) *
             (w_i + weights[4 * std::size_t(links.column[k])]);
    }
    return {sum, 2 * strongest_link_[species_.of_row[row]] * w_i};
  }

  std::string summary() const {
    return text("conserved momentum with ", species_.count, " weights and ", grids.size(),
                " shape sections");
  }

  std::size_t bytes() const { return weights_.bytes() + shapes_.bytes() + species_.bytes(); }

private:
  ChannelsView<Real> view() const {
    return {stride_, row_stride_, components, species_.of_row.data(), weights_[0], shapes_[0]};
  }

  void add_table(const Model &model, const PairSection &section, int dimension) {
    const int i = species_.of(section.type), first = int(link_norms_.size());
    species_.tables(i, species_.of(section.neighbor_type))[0] = int(grids.size());
    grids.push_back(link_grid<Real>(0, section.cutoff, section.nodes, first));
    cutoff = std::max(cutoff, section.cutoff);

    const auto square = [&](Channel channel) {
      const double *g = model.weights(i, channel);
      return std::inner_product(g, g + model.modes, g, 0.0);
    };
    // The squared weights with which psi passes on a velocity along e, or one across it.
    const double strain =
        std::max(square(shear) + (square(trace) - square(shear)) / dimension, square(shear) / 2);
    const double spacing = section.cutoff / (section.nodes - 1);
    shapes_.reserve(first + section.nodes);
    for (int node = 0; node < section.nodes; ++node) {
      const double *here = model.shape(section, node);
      const double *next = model.shape(section, std::min(node + 1, section.nodes - 1));
      const double values[] = {here[0],           next[0] - here[0], here[1],
                               next[1] - here[1], node * spacing,    spacing};
      std::copy(std::begin(values), std::end(values), shapes_[first + node]);
      link_norms_.push_back(
          std::sqrt(square(drag) * here[0] * here[0] + strain * here[1] * here[1]));
      strongest_link_[i] = std::max(strongest_link_[i], link_norms_.back());
    }
    link_norms_.push_back(link_norms_.back()); // so that interpolation may always read a next node
  }

  const ChannelsKernels<Real> &simd_;
  const int stride_, row_stride_;
  Species species_;
  ParticleArray<Real> weights_, shapes_{8}; // see ChannelsView
  std::vector<double> link_norms_;          // [node]: of the block of G^T that acts on dv
  std::vector<double> strongest_link_;      // [species]: the largest of them
};

} // namespace

std::unique_ptr<Bath> create_conserving_bath(const Model &model, const Settings &settings,
                                             Communicator &communicator, Threads &threads) {
  return create_bath_with<ChannelsCoupling>(model, settings, communicator, threads);
}

} // namespace gld::auxiliary
