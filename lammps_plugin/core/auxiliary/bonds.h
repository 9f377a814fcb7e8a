// Memory within a molecule. A bond from i to j has P vector modes of its own:
//   dz/dt = -g (v_j - v_i) - A z + noise,   force on j = g . z,   and the opposite on i.
// This conserves momentum, so it can join any coupling.
//
// The modes of a bond belong to the particle i, which has the same number of slots for bonds as all
// others. The modes of an empty slot stay in equilibrium, and so are ready for a new bond.
#pragma once

#include "coupling_matrix.h"
#include "model.h"

#include <cmath>
#include <numeric>

namespace gld::auxiliary {

// A coupling as coupling_matrix.h has it: the bonds' components, and then those of `Others`.
template <class Real, class Others> class WithBonds {
public:
  static constexpr bool conserves_momentum = Others::conserves_momentum;
  const int slots; // 0 for a model without bond sections

private:
  const int dimension_, stride_;
  Others others_;

public:
  const int restart_format, components, active_components;
  const double cutoff;
  const std::vector<LinkGrid<Real>> &grids;

  WithBonds(const Model &model, const Settings &settings, int stride)
      : slots(model.bond_types.empty() ? 0 : settings.bond_slots), dimension_(settings.dimension),
        stride_(stride), others_(model, settings, stride, slots * dimension_),
        restart_format(Others::restart_formats[slots > 0]),
        components(slots * dimension_ + others_.components),
        active_components(slots * dimension_ + others_.active_components), cutoff(others_.cutoff),
        grids(others_.grids), sections_(int(model.bond_types.size())),
        weights_(stride, sections_ ? max_type + 1 : 0), norms_(max_type + 1) {
    if (sections_ && !slots)
      throw std::runtime_error(
          "the file has 'bond' sections, but no atom can have a bond. Read the molecules with a "
          "molecular atom style other than template, before this fix");
    for (int section = 0; section < sections_; ++section) {
      const double *g = &model.bond[section * model.modes];
      std::copy_n(g, model.modes, weights_[model.bond_types[section]]);
      norms_[model.bond_types[section]] = std::sqrt(std::inner_product(g, g + model.modes, g, 0.0));
    }
  }

  std::string connect(Layout &layout) {
    bonds_ = std::move(layout.bonds);
    for (Bond &bond : bonds_)
      if (bond.type > max_type || norms_[bond.type] == 0) bond.type = 0;
    return others_.connect(layout);
  }

  void project(const Links<Real> &links, const Transfer &transfer, const Real *velocities,
               Real *modes, int begin, int end) const {
    others_.project(links, transfer, velocities, modes + slots * dimension_ * stride_, begin, end);
    each_slot(modes, begin, end, [&](std::size_t row, const Bond &bond, Real *out) {
      if (!bond.type) return void(std::fill_n(out, dimension_ * stride_, Real(0)));
      const Real *g = weights_[bond.type];
      for (int d = 0; d < dimension_; ++d) {
        Real dv = velocities[4 * std::size_t(bond.column) + d] - velocities[4 * row + d];
        for (int b = 0; conserves_momentum && transfer.flow && b < 3; ++b)
          dv += Real(transfer.flow[3 * d + b] * separation(transfer, row, bond, b));
        for (int mode = 0; mode < stride_; ++mode) out[d * stride_ + mode] = g[mode] * dv;
      }
    });
  }

  void exert(const Links<Real> &links, const Transfer &transfer, const Real *modes, Real *forces,
             int begin, int end) const {
    others_.exert(links, transfer, modes + slots * dimension_ * stride_, forces, begin, end);
    const auto virial = [&](std::size_t row) {
      return transfer.virial + 9 * std::size_t(transfer.row_atom[row]);
    };
    for (int row = begin; !conserves_momentum && transfer.virial && row < end; ++row)
      std::fill_n(virial(row), 9, 0.0);
    each_slot(modes, begin, end, [&](std::size_t row, const Bond &bond, const Real *y) {
      if (!bond.type) return;
      const Real *g = weights_[bond.type];
      for (int d = 0; d < dimension_; ++d) {
        const Real force = std::inner_product(g, g + stride_, y + d * stride_, Real(0));
        forces[4 * std::size_t(bond.column) + d] += force, forces[4 * row + d] -= force;
        constexpr int entry[3][3] = {{0, 3, 4}, {6, 1, 5}, {7, 8, 2}}; // see Particles::virial
        for (int b = 0; transfer.virial && b < 3; ++b)
          virial(row)[entry[d][b]] +=
              transfer.force_unit * force * separation(transfer, row, bond, b);
      }
    });
  }

  FrequencyBound frequency_bound(const Links<Real> &links, const Real *weights, int row) const {
    FrequencyBound bound = others_.frequency_bound(links, weights, row);
    for (int slot = 0; slot < slots; ++slot) {
      const Bond &bond = bonds_[std::size_t(row) * slots + slot];
      bound.total += norms_[bond.type] *
                     (weights[4 * std::size_t(row)] + weights[4 * std::size_t(bond.column)]);
    }
    return bound;
  }

  std::string summary() const {
    return others_.summary() + (slots ? text(", ", sections_, " bond sections") : "");
  }

  std::size_t bytes() const {
    return others_.bytes() + weights_.bytes() + bonds_.capacity() * sizeof(Bond);
  }

private:
  // Calls visit(row, bond, its modes) for the slots of a chunk.
  template <class Modes, class Visit>
  void each_slot(Modes *modes, int begin, int end, const Visit &visit) const {
    for (std::size_t row = begin; slots && row < std::size_t(end); ++row)
      for (int slot = 0; slot < slots; ++slot)
        visit(row, bonds_[row * slots + slot],
              modes + ((row - begin) * components + slot * dimension_) * stride_);
  }

  // From the particle to its partner, along one axis.
  static double separation(const Transfer &transfer, std::size_t row, const Bond &bond, int axis) {
    return transfer.x[3 * std::size_t(bond.atom) + axis] -
           transfer.x[3 * std::size_t(transfer.row_atom[row]) + axis];
  }

  const int sections_;
  ParticleArray<Real> weights_; // g, [bond type]
  std::vector<double> norms_;   // [bond type]
  std::vector<Bond> bonds_;     // [row][slot]
};

} // namespace gld::auxiliary
