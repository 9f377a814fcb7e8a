// The matrix G, which couples velocities to modes at the present positions. It is never formed.
//
// A particle gathers its neighbours' velocities into its modes, and then scatters the forces of its
// modes to them. So the modes never leave their rank: the halo gets velocities and returns forces.
//
// A coupling is the arithmetic of G on one chunk of rows, and knows nothing of ranks, threads or
// time. channels.cpp is an example, and simd_kernels.h gives the layout of the arrays. It has:
//   Coupling(model, settings, stride, gap)   `gap` components of bonds.h lie between its rows
//   restart_formats     its entries in that list of ../forms.h: without bonds, and with them
//   conserves_momentum  if so, it heeds the Transfer that project() and exert() get
//   components          of a mode
//   active_components   how many of them, from the first on, get noise; in 2d the rest stay zero
//   cutoff, grids       the longest range of a pair, or 0, and the LinkGrid of each pair table
//   connect(layout)     learns the types of the rows, and says in layout.neighbors which table each
//                       pair uses. Returns an error message, or an empty string.
//   project(links, transfer, velocities, modes, begin, end)   modes = G^T velocities
//   exert(links, transfer, modes, forces, begin, end)   forces += G modes, on rows and neighbours
//   frequency_bound(links, weights, row)   a FrequencyBound; weights[row][0] = 1 / sqrt(m)
//   summary(), bytes()  as those of Bath
#pragma once

#include "core/common/bath.h"
#include "core/common/particle_array.h"
#include "simd_kernels.h"

namespace gld::auxiliary {

// Modes that fill at most half of an AVX-512 vector take less memory and time with AVX2.
template <class Real> InstructionSet set_for_modes(const Settings &settings, int modes) {
  const bool halved =
      settings.instruction_set == InstructionSet::avx512 && modes * sizeof(Real) <= 32;
  return halved ? InstructionSet::avx2 : settings.instruction_set;
}

// How fast the modes of one particle can exchange energy with the velocities.
struct FrequencyBound {
  double total;        // the sum of the norms of the blocks of G / sqrt(M) that act on these modes
  double per_neighbor; // the most that one more neighbour adds to it
};

template <class Real, class Coupling> class CouplingMatrix {
public:
  Coupling &coupling;
  const CommonKernels<Real> &simd;
  Communicator &communicator;
  Threads &threads;
  std::vector<int> row_atom;

  CouplingMatrix(Coupling &coupling, int stride, const CommonKernels<Real> &simd,
                 Communicator &communicator, Threads &threads)
      : coupling(coupling), simd(simd), communicator(communicator), threads(threads),
        stride_(stride), links_(simd, coupling.grids) {}

  int rows() const { return int(row_atom.size()); }
  bool has_links() const { return !coupling.grids.empty(); }
  bool paired() const { return has_links() || coupling.slots; }

  // Collective. An error of the coupling is thrown last, so that the rows are in order even then.
  void connect(Layout layout) {
    const std::string problem = coupling.connect(layout);
    row_atom = std::move(layout.row_atom);
    links_.connect(std::move(layout.neighbors), threads.size());
    input_.reserve(links_.rows_with_halo());
    workspaces_.resize(threads.size());
    for (auto &workspace : workspaces_) {
      workspace.forces.reserve(links_.rows_with_halo());
      workspace.modes.reserve(chunk_rows * coupling.components * stride_ + thread_gap);
    }
    communicator.fail_together([&] {
      if (!problem.empty()) throw std::runtime_error(problem);
    });
  }

  // Collective. Computes G f(G^T V), with these calls for each chunk:
  //   load(V, begin, end) fills V[row][4];
  //   transform(modes, thread, begin, end) applies f to the chunk's modes;
  //   use(forces, begin, end, partial) reads the result forces[row][4], and must leave zeros.
  template <class Load, class Transform, class Use>
  void apply(const double *x, const Transfer &transfer, const Load &load,
             const Transform &transform, const Use &use) {
    const auto multiply = [&](ThreadRows assigned, int begin, int end, double *) {
      const Workspace &workspace = workspaces_[assigned.thread];
      if (has_links()) links_.find_chunk_links(x, row_atom.data(), assigned.thread, begin, end);
      coupling.project(links_.links(assigned.thread), transfer, input_[0], workspace.modes[0],
                       begin, end);
      transform(workspace.modes[0], assigned.thread, begin, end);
      coupling.exert(links_.links(assigned.thread), transfer, workspace.modes[0],
                     workspace.forces[0], begin, end);
    };
    if (!paired())
      return threads.run_by_thread(
          rows(), [&](ThreadRows assigned, int begin, int end, double *partial) {
            load(input_[0], begin, end);
            multiply(assigned, begin, end, partial);
            use(workspaces_[assigned.thread].forces[0], begin, end, partial);
          });

    load_with_halo(load);
    threads.run_by_thread(rows(), multiply);
    Real *forces = gather_forces(0, rows(), links_.rows_with_halo());
    communicator.return_halo(forces, 4);
    threads.run_by_thread(rows(), [&](ThreadRows assigned, int begin, int end, double *partial) {
      use(gather_forces(assigned.thread, begin, end), begin, end, partial);
    });
  }

  // Collective. After load() as above, calls visit(links, V, begin, end, partial) for each chunk.
  template <class Load, class Visit>
  void visit_links(const double *x, const Load &load, const Visit &visit) {
    load_with_halo(load);
    threads.run_by_thread(rows(), [&](ThreadRows assigned, int begin, int end, double *partial) {
      if (has_links()) links_.find_chunk_links(x, row_atom.data(), assigned.thread, begin, end);
      visit(links_.links(assigned.thread), input_[0], begin, end, partial);
    });
  }

  std::size_t bytes() const {
    std::size_t total = links_.bytes() + input_.bytes() + sizeof(int) * row_atom.capacity();
    for (const auto &workspace : workspaces_)
      total += workspace.forces.bytes() + workspace.modes.bytes();
    return total;
  }

private:
  struct Workspace { // of one thread
    ParticleArray<Real> forces{4}, modes{1};
  };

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

  const int stride_;
  NeighborLinks<Real> links_;
  ParticleArray<Real> input_{4};
  std::vector<Workspace> workspaces_;
  std::vector<Slice> halo_slice_{1};
};

} // namespace gld::auxiliary
