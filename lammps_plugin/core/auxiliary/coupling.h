// The matrix G, which couples velocities to modes at the present positions. It is never formed.
//
// A particle gathers its neighbours' velocities into its modes, and then scatters the forces of its
// modes to them. So the modes never leave their rank: the halo gets velocities and returns forces.
#pragma once

#include "core/common/bath.h"
#include "simd_kernels.h"
#include "tables.h"

namespace gld::auxiliary {

template <class Real> class Coupling {
public:
  const SimdKernels<Real> &simd;
  const Tables<Real> tables;
  Communicator &communicator;
  Threads &threads;
  std::vector<int> row_atom, species; // [row]

  Coupling(const Model &model, const SimdKernels<Real> &simd, Communicator &communicator,
           Threads &threads)
      : simd(simd), tables(model, simd.width), communicator(communicator), threads(threads),
        links_(simd, tables.grids) {}

  int rows() const { return int(row_atom.size()); }
  bool paired() const { return !tables.grids.empty(); }

  // Collective. Throws, once all is in order, if a type has no `self` section.
  void connect(Layout layout) {
    row_atom = std::move(layout.row_atom);
    species.resize(rows());
    int missing = 0;
    for (int row = 0; row < rows(); ++row) {
      const int type = layout.type[row_atom[row]];
      if (tables.species(type) < 0) missing = type;
      species[row] = std::max(tables.species(type), 0);
    }
    if (tables.self_norms.size() > 1 || tables.grids.size() != 1) assign_tables(layout);
    links_.connect(std::move(layout.neighbors), threads.size());
    input_.reserve(links_.rows_with_halo());
    workspaces_.resize(threads.size());
    for (auto &workspace : workspaces_) {
      workspace.forces.reserve(links_.rows_with_halo());
      workspace.modes.reserve(chunk_rows * 3 * tables.stride + thread_gap);
    }
    communicator.fail_together([&] {
      if (missing)
        throw std::runtime_error(text("the group has atoms of type ", missing,
                                      ", but the file has no section 'self ", missing,
                                      "'; add one, or leave that type out of the group"));
    });
  }

  // Collective. Computes G f(G^T V), with these calls for each chunk:
  //   load(V, begin, end) fills V[row][4];
  //   transform(modes, thread, begin, end) applies f to the chunk's modes;
  //   use(forces, begin, end, partial) reads the result forces[row][4], and must leave zeros.
  template <class Load, class Transform, class Use>
  void apply(const double *x, const Load &load, const Transform &transform, const Use &use) {
    const CouplingView<Real> g{tables.stride, species.data(), tables.self[0], tables.pair[0],
                               tables.with_d};
    const auto multiply = [&](ThreadRows own, int begin, int end, double *) {
      const Workspace &workspace = workspaces_[own.thread];
      if (paired()) links_.find_chunk_links(x, row_atom.data(), own.thread, begin, end);
      simd.project(g, links_.links(own.thread), input_[0], workspace.modes[0], begin, end);
      transform(workspace.modes[0], own.thread, begin, end);
      simd.exert(g, links_.links(own.thread), workspace.modes[0], workspace.forces[0], begin, end);
    };
    if (!paired())
      return threads.run_by_thread(rows(),
                                   [&](ThreadRows own, int begin, int end, double *partial) {
                                     load(input_[0], begin, end);
                                     multiply(own, begin, end, partial);
                                     use(workspaces_[own.thread].forces[0], begin, end, partial);
                                   });

    load_with_halo(load);
    threads.run_by_thread(rows(), multiply);
    Real *forces = gather_forces(0, rows(), links_.rows_with_halo());
    communicator.return_halo(forces, 4);
    threads.run_by_thread(rows(), [&](ThreadRows own, int begin, int end, double *partial) {
      use(gather_forces(own.thread, begin, end), begin, end, partial);
    });
  }

  // Collective. After load() as above, calls visit(links, V, begin, end, partial) for each chunk.
  template <class Load, class Visit>
  void visit_links(const double *x, const Load &load, const Visit &visit) {
    load_with_halo(load);
    threads.run_by_thread(rows(), [&](ThreadRows own, int begin, int end, double *partial) {
      if (paired()) links_.find_chunk_links(x, row_atom.data(), own.thread, begin, end);
      visit(links_.links(own.thread), input_[0], begin, end, partial);
    });
  }

  std::size_t bytes() const {
    std::size_t total =
        tables.bytes() + links_.bytes() + input_.bytes() + 2 * sizeof(int) * row_atom.capacity();
    for (const auto &workspace : workspaces_)
      total += workspace.forces.bytes() + workspace.modes.bytes();
    return total;
  }

private:
  struct Workspace { // of one thread
    ParticleArray<Real> forces{4}, modes{1};
  };

  // Lists each candidate once for each of its tables.
  void assign_tables(Layout &layout) const {
    const NeighborList &all = layout.neighbors;
    NeighborList kept{{0}, {}, {}, {}, all.halo_rows};
    for (int row = 0; row < rows(); ++row) {
      for (int k = all.first[row]; k < all.first[row + 1]; ++k) {
        const int other = tables.species(layout.type[all.atom[k]]);
        for (const int table : tables.tables(species[row], std::max(other, 0))) {
          if (table < 0) break;
          kept.atom.push_back(all.atom[k]);
          kept.column.push_back(all.column[k]);
          kept.table.push_back(table);
        }
      }
      kept.first.push_back(int(kept.atom.size()));
    }
    layout.neighbors = std::move(kept);
  }

  template <class Load> void load_with_halo(const Load &load) {
    threads.run(rows(), [&](int begin, int end, double *) { load(input_[0], begin, end); });
    halo_slice_[0] = {input_[0], 4 * sizeof(Real), 4 * sizeof(Real)};
    communicator.fill_halo(halo_slice_);
  }

  // Moves what all threads have found for these rows into the forces of `thread`.
  Real *gather_forces(int thread, std::size_t begin, std::size_t end) const {
    Real *__restrict total = workspaces_[thread].forces[0];
    for (int other = 0; other < threads.size(); ++other) {
      if (other == thread) continue;
      Real *__restrict part = workspaces_[other].forces[0];
      for (std::size_t i = 4 * begin; i < 4 * end; ++i) total[i] += std::exchange(part[i], 0);
    }
    return total;
  }

  NeighborLinks<Real> links_;
  ParticleArray<Real> input_{4};
  std::vector<Workspace> workspaces_;
  std::vector<Slice> halo_slice_{1};
};

} // namespace gld::auxiliary
