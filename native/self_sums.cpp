// Sums over single particles: the VACF within tmax, and the levels of the multiple-tau correlator.
#include "common.h"

#include <algorithm>

namespace pygld {
namespace {

constexpr int kChunk = 32; // lags whose sums stay in registers

// Adds v(s) v(s + shift + m), over the origins s that `fits` marks, to chunk[m].
void add_chunk(const History &history, const float *row, const std::uint8_t *fits, Index shift,
               Floats *chunk) {
  for (Index origin = 0; origin < history.origins; ++origin) {
    if (!fits[origin]) continue;
    const float *now = row + history.frames[origin];
    for (int k = 0; k < kChunk / kFloats; ++k)
      chunk[k] += *now * load<Floats>(now + shift + k * kFloats);
  }
}

} // namespace

// Adds v_i(s) . (v_i(s + m) + v_i(s - m)) to sums[labels[i], m], with the sides that fit.
PYGLD_EXPORT int vacf_sums(const History *history, const Index *labels, double *sums) {
  const Index lags = history->lags;
  for (Index i = 0; i < history->particles; ++i)
    for (Index first = 0; first < lags; first += kChunk) {
      Floats future[kChunk / kFloats] = {}, past[kChunk / kFloats] = {};
      for (Index axis = 0; axis < history->dimension; ++axis) {
        add_chunk(*history, history->row(i, axis), history->forward, first, future);
        add_chunk(*history, history->row(i, axis), history->backward, first + 1 - lags, past);
      }
      double *own = sums + labels[i] * lags;
      for (Index m = 0; m < std::min<Index>(kChunk, lags - first); ++m) {
        own[first + m] += future[m / kFloats][m % kFloats];
        own[lags - 1 - first - m] += past[m / kFloats][m % kFloats];
      }
    }
  return 0;
}

// Products of velocities and squares of displacements between samples b and b - lag, for each b in
// [begin, end) and each lag in [first_lag, first_lag + lags) that is no greater than b.
// `positions` and `velocities` are [sample, column]. Group g has the columns from bounds[g] to
// bounds[g + 1], and `products` and `squares` are [group, lag].
PYGLD_EXPORT int lagged_sums(const double *positions, const double *velocities, Index begin,
                             Index end, Index first_lag, Index lags, const Index *bounds,
                             Index groups, double *products, double *squares) {
  const Index columns = bounds[groups];
  for (Index group = 0; group < groups; ++group)
    for (Index b = begin; b < end; ++b)
      for (Index m = 0; m < lags && first_lag + m <= b; ++m) {
        const double *x = positions + b * columns, *x0 = x - (first_lag + m) * columns;
        const double *v = velocities + b * columns, *v0 = v - (first_lag + m) * columns;
        Doubles product_lanes = {}, square_lanes = {};
        Index c = bounds[group];
        for (; c + kDoubles <= bounds[group + 1]; c += kDoubles) {
          const Doubles moved = load<Doubles>(x + c) - load<Doubles>(x0 + c);
          square_lanes += moved * moved;
          product_lanes += load<Doubles>(v + c) * load<Doubles>(v0 + c);
        }
        double product = sum_lanes(product_lanes), square = sum_lanes(square_lanes);
        for (; c < bounds[group + 1]; ++c) {
          square += (x[c] - x0[c]) * (x[c] - x0[c]);
          product += v[c] * v0[c];
        }
        products[group * lags + m] += product;
        squares[group * lags + m] += square;
      }
  return 0;
}

} // namespace pygld
