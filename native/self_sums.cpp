// Sums over single particles: the VACF within tmax, and the levels of the multiple-tau correlator.
#include "common.h"

#include <algorithm>
#include <vector>

namespace pygld {
namespace {

using Parts = float __attribute__((vector_size(kParts * sizeof(float))));

constexpr int kChunk = kFloats > 8 ? 64 : 32; // lags whose sums stay in registers
constexpr int kSamples = 64; // samples of a level whose sums are kept in single precision

// Adds v(s) v(s + m) to `future` and v(s) v(s + m + 1 - lags) to `past`, for the m from `first` on
// and the origins s whose window fits.
void add_chunk(const History &history, const float *row, Index first, Floats *future,
               Floats *past) {
  for (Index origin = 0; origin < history.origins; ++origin) {
    const float *now = row + history.frames[origin];
    const auto add = [&](const float *others, Floats *chunk) {
      for (int k = 0; k < kChunk / kFloats; ++k)
        chunk[k] += *now * load<Floats>(others + k * kFloats);
    };
    if (history.forward[origin]) add(now + first, future);
    if (history.backward[origin]) add(now + first + 1 - history.lags, past);
  }
}

// Copies some samples of a level, for the columns [first, last), into rows of whole vectors: the
// displacement from the first of these samples, and the velocity summed since the sample before.
void pack(const double *series, Index columns, Index first, Index last, Index samples,
          std::vector<Parts> &positions, std::vector<Parts> &velocities) {
  const Index width = round_up(last - first, kParts);
  positions.assign(samples * width / kParts, Parts{});
  velocities.assign(samples * width / kParts, Parts{});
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

// The sums of N lags at once, for the entries from `first` on. A sample has `row` of them, and
// the first lag is `shift` of them.
template <int N>
void add_lags(const std::vector<Parts> &x, const std::vector<Parts> &v, Index first, Index shift,
              Index row, double *products, double *squares) {
  Parts product[N] = {}, square[N] = {};
  for (Index k = first, size = x.size(); k < size; ++k)
    for (int n = 0; n < N; ++n) {
      const Parts moved = x[k] - x[k - shift - n * row];
      square[n] += moved * moved;
      product[n] += v[k] * v[k - shift - n * row];
    }
  for (int n = 0; n < N; ++n)
    products[n] += sum_lanes(product[n]), squares[n] += sum_lanes(square[n]);
}

} // namespace

// Adds v_i(s) . (v_i(s + m) + v_i(s - m)) to sums[labels[i], m], with the sides that fit.
PYGLD_EXPORT int vacf_sums(const History *history, const Index *labels, double *sums) {
  const Index lags = history->lags;
  for (Index i = 0; i < history->particles; ++i)
    for (Index first = 0; first < lags; first += kChunk) {
      Floats future[kChunk / kFloats] = {}, past[kChunk / kFloats] = {};
      for (Index axis = 0; axis < history->dimension; ++axis)
        add_chunk(*history, history->row(i, axis), first, future, past);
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
    std::vector<Parts> x, v;
    for (Index start = begin; start < end; start += kSamples)
      for (Index group = 0; group < groups; ++group) {
        const Index earliest = std::max<Index>(start - (first_lag + lags - 1), 1);
        const Index samples = std::min(start + kSamples, end) - earliest;
        pack(series + 2 * earliest * columns, columns, bounds[group], bounds[group + 1], samples, x,
             v);
        const Index row = x.size() / samples, first = (start - earliest) * row;
        for (Index m = 0; m < lags;) {
          const Index shift = (first_lag + m) * row, at = group * lags + m;
          const bool four = m + 4 <= lags && shift + 3 * row <= first;
          const auto add = four ? add_lags<4> : add_lags<1>;
          add(x, v, std::max(first, shift), shift, row, products + at, squares + at);
          m += four ? 4 : 1;
        }
      }
  });
}

} // namespace pygld
