// Sums over single particles: the VACF within tmax, and the levels of the multiple-tau correlator.
#include "common.h"

#include <algorithm>
#include <vector>

namespace pygld {
namespace {

constexpr int kChunk = 32;   // lags whose sums stay in registers
constexpr int kSamples = 64; // samples of a level whose sums are kept in single precision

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

// Copies some samples of a level, for the columns [first, last), into rows of whole vectors: the
// displacement from the first of these samples, and the velocity summed since the sample before.
void pack(const double *series, Index columns, Index first, Index last, Index samples,
          std::vector<Floats> &positions, std::vector<Floats> &velocities) {
  const Index width = round_up(last - first, kFloats);
  positions.assign(samples * width / kFloats, Floats{});
  velocities.assign(samples * width / kFloats, Floats{});
  for (Index sample = 0; sample < samples; ++sample) {
    float *x = reinterpret_cast<float *>(positions.data()) + sample * width;
    float *v = reinterpret_cast<float *>(velocities.data()) + sample * width;
    const double *now = series + 2 * sample * columns, *before = now - 2 * columns;
    for (Index c = first; c < last; ++c) {
      x[c - first] = float(now[c] - series[c]);
      v[c - first] = float(now[columns + c] - before[columns + c]);
    }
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
// [begin, end) and each lag in [first_lag, first_lag + lags) that is less than b.
// `series` is [sample, 2, column]: positions, and running sums of velocities. Group g has the
// columns from bounds[g] to bounds[g + 1], and `products` and `squares` are [group, lag].
PYGLD_EXPORT int lagged_sums(const double *series, Index begin, Index end, Index first_lag,
                             Index lags, const Index *bounds, Index groups, double *products,
                             double *squares) {
  return status_of([&] {
    const Index columns = bounds[groups];
    std::vector<Floats> x, v;
    for (Index start = begin; start < end; start += kSamples)
      for (Index group = 0; group < groups; ++group) {
        const Index earliest = std::max<Index>(start - (first_lag + lags - 1), 1);
        const Index samples = std::min(start + kSamples, end) - earliest;
        pack(series + 2 * earliest * columns, columns, bounds[group], bounds[group + 1], samples, x,
             v);
        const Index size = x.size(), row = size / samples;
        for (Index m = 0; m < lags; ++m) {
          const Index shift = (first_lag + m) * row;
          Floats product = {}, square = {};
          for (Index k = std::max((start - earliest) * row, shift); k < size; ++k) {
            const Floats moved = x[k] - x[k - shift];
            square += moved * moved;
            product += v[k] * v[k - shift];
          }
          products[group * lags + m] += sum_lanes(product);
          squares[group * lags + m] += sum_lanes(square);
        }
      }
  });
}

} // namespace pygld
