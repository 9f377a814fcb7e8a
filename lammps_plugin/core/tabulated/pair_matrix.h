// The pair part B of the memory matrix, for the present positions. It is never formed.
#pragma once

#include "core/common/neighbor_list.h"
#include "tables.h"

namespace gld::tabulated {

// Some blocks of every row, to be sent to the halo.
template <class Real> Slice slice(View<Real> view, int blocks = 1) {
  return {view.data, view.stride * sizeof(Real), blocks * block_size * sizeof(Real)};
}

template <class Real> class PairMatrix : public NeighborLinks<Real> {
public:
  const SimdKernels<Real> &simd;
  const Tables<Real> &tables;
  Communicator &communicator;
  Threads &threads;

  PairMatrix(const KernelTable &kernel, const SimdKernels<Real> &simd, const Tables<Real> &tables,
             Communicator &communicator, Threads &threads)
      : NeighborLinks<Real>(simd, {link_grid<Real>(kernel.r_first, kernel.cutoff, kernel.nodes)}),
        simd(simd), tables(tables), communicator(communicator), threads(threads) {}

  // A recurrence whose coefficients are all zero, for the caller to fill in.
  Recurrence<Real> recurrence(int block, View<Real> out, View<Real> in) const {
    return {out, in, {}, {}, false, tables.spectrum(block), {}, {}, {}, {}};
  }

  void apply(const Recurrence<Real> *ops, std::size_t count) const {
    threads.run(this->rows(), [&](int begin, int end, double *) {
      for (std::size_t i = 0; i < count; ++i)
        simd.apply_recurrence(ops[i], this->links(), nullptr, begin, end);
    });
  }

  enum Dot { with_in, with_out };

  // Applies `op` and gives <out, in> or <out, out> over the rows of all ranks.
  Lanes apply_and_sum(const Recurrence<Real> &op, Dot which) const {
    threads.run(this->rows(), [&](int begin, int end, double *dots) {
      simd.apply_recurrence(op, this->links(), dots, begin, end);
    });
    Lanes sums;
    for (int lane = 0; lane < lanes; ++lane) sums[lane] = threads.sum(which * lanes + lane);
    communicator.sum(sums.data(), lanes);
    return sums;
  }
};

} // namespace gld::tabulated
