// The inner loops of the tabulated model, and their arguments.
//
// Lags and frequencies are the innermost index, in blocks of 16 lanes. A row holds its blocks as
// [block][x, y, z][lane]. B is the pair part of the memory matrix.
#pragma once

#include "core/common/simd_kernels.h"

namespace gld::tabulated {

constexpr int lanes = 16;
constexpr int block_size = 3 * lanes;

// Pair tables hold [Kp, dKs] or, with perpendicular parts, [Kp_par - Kp_perp, dKs_par - dKs_perp,
// Kp_perp, dKs_perp].
template <class Real> struct TableView {
  const Real *data;
  std::size_t node_stride, column_stride;
  bool perpendicular;
};

// out = scale B in + shift in + back previous + gain source, lane by lane, for one block.
// The first term is left out unless `product` is set. Rows without links are skipped. `previous`
// and `source` may be null. `out` may be `previous`, or `in` without `product`.
template <class Real> struct Recurrence {
  View<Real> out, in, previous, source;
  bool product;
  TableView<Real> spectrum;
  Real scale[lanes], shift[lanes], back[lanes], gain[lanes];
};

// (re + i im) <- (re + i im) exp(i omega) + increment, for up to max_slide steps at once.
constexpr int max_slide = 16;
template <class Real> struct SlidingTransform {
  View<Real> re, im;
  int blocks;
  const Real *phases; // exp(i n omega) as [n = 0 .. max_slide][block][cos, sin][lane]
};

// The random forces of a window, from the last recurrence of each block's real and imaginary part.
template <class Real> struct InverseTransform {
  const Recurrence<Real> *last; // [re, im][block]
  View<Real> re, im;            // the white noise, for rows without links
  int blocks, steps;
  const Real *waves, *isolated_waves; // [steps from the centre][cos, sin][block][lane]
  View<Real> out;                     // [step][x, y, z, a gap]
};

// One block's share of the random force: the sum over lanes of weight * in, or of weight * B in.
template <class Real> struct NoiseTerm {
  View<Real> in;
  TableView<Real> spectrum;
  Real weight[lanes];
};

// The sums over lags and over frequencies that give the friction and the random force.
template <class Real> struct ForceSums {
  View<Real> history;
  int history_blocks;
  const Real *self_friction;
  TableView<Real> pair_friction;
  View<Real> window_forces; // the finished noise of a window. If this is null, the noise is ...
  View<Real> white;         // ... for a row without links, the sum of white_weight * white, ...
  int white_blocks;
  const Real *white_weight;
  const NoiseTerm<Real> *self_terms, *pair_terms; // ... and for the others, of these terms
  int self_count, pair_count;
  bool out_of_cache; // so many rows that prefetching pays
};

// These turn velocities and the results of ForceSums into forces in the host's units.
struct ForceScales {
  double instant;         // the friction Ks_0 of the present velocity
  double drag, amplitude; // of the friction sum and the noise sum
};

template <class Real> struct SimdKernels : CommonKernels<Real> {
  // coordination[row][4]: the sums of s and of s e over a row's links, where s is Tables::strength.
  // This weighted count of neighbours tells how far the row's eigenvalues may have moved.
  void (*measure_coordination)(const Links<Real> &, const Real *strength, Real *coordination,
                               int begin, int end);
  // `increments` is [step][x, y, z][row of the chunk].
  void (*slide)(const SlidingTransform<Real> &, const Real *increments, int steps, int begin,
                int end);
  // Adds <out, in> and <out, out> to dots[2][lanes], unless that is null.
  void (*apply_recurrence)(const Recurrence<Real> &, const Links<Real> &, double *dots, int begin,
                           int end);
  // Lowers bounds[0 .. 1][lane] to the Gershgorin bounds (lower, -upper) of one block of B. Adds to
  // bounds[2][lane] the square of each row's bound, which exceeds its eigenvalues' mean square.
  void (*bound)(TableView<Real> spectrum, const Links<Real> &, double *bounds, int begin, int end);
  // Adds to sums[row][8]: K v (3), a gap, the noise (3), a gap. It may add to later rows of the
  // thread, whose chunks must therefore come in order; the chunk's own rows are then complete.
  void (*sum_forces)(const ForceSums<Real> &, const Links<Real> &, Real *sums, ThreadRows,
                     int begin, int end);
  // `scratch` holds the blocks of one row's real and imaginary part.
  void (*transform_back)(const InverseTransform<Real> &, const Links<Real> &, Real *scratch,
                         int begin, int end);
  // Reads and zeroes `sums`, moves x, and sets v and latest[row][4] to u. Returns the sum of
  // G (V + u); see bath.cpp.
  double (*drift)(const Motion &, ForceScales, Real *sums, Real *latest, int begin, int end);
};

} // namespace gld::tabulated
