// Between rows of four values in memory and hardware vectors with one row in each lane.
//
// In single precision whole rows are moved, and transposed in the registers. That is several times
// faster than the processor's own gather and scatter.
#pragma once

#include "vector.h"

#include <utility>

#if defined(__has_builtin)
#if __has_builtin(__builtin_shufflevector)
#define GLD_SHUFFLES
#endif
#endif

namespace gld::GLD_ISA {

#ifdef GLD_SHUFFLES

// Transposes the 4 x 4 matrix that the vectors hold in each group of four lanes.
template <int... I>
GLD_INLINE void transpose(Vector<float> (&v)[4], std::integer_sequence<int, I...>) {
  constexpr int n = width<float>;
  Vector<float> pairs[4];
  for (int half = 0; half < 4; half += 2) {
    const auto a = v[half], b = v[half + 1];
    pairs[half] = __builtin_shufflevector(a, b, (I / 4 * 4 + I % 4 / 2 + I % 2 * n)...);
    pairs[half + 1] = __builtin_shufflevector(a, b, (I / 4 * 4 + I % 4 / 2 + I % 2 * n + 2)...);
  }
  for (int half = 0; half < 2; ++half) {
    const auto a = pairs[half], b = pairs[half + 2];
    v[2 * half] = __builtin_shufflevector(a, b, (I / 4 * 4 + I % 2 + I % 4 / 2 * n)...);
    v[2 * half + 1] = __builtin_shufflevector(a, b, (I / 4 * 4 + I % 2 + I % 4 / 2 * n + 2)...);
  }
}

// The rows index[0], index[4], ... side by side, in a vector with the lanes I.
template <int... I>
GLD_INLINE Vector<float, 4 * sizeof...(I)> joined_rows(const float *rows, std::size_t stride,
                                                       const int *index,
                                                       std::integer_sequence<int, I...>) {
  if constexpr (constexpr int half = sizeof...(I) / 2; half == 2) {
    return *reinterpret_cast<const Vec4<float> *>(rows + stride * unsigned(*index));
  } else {
    constexpr std::make_integer_sequence<int, half> lanes;
    return __builtin_shufflevector(joined_rows(rows, stride, index, lanes),
                                   joined_rows(rows, stride, index + half, lanes), I...);
  }
}

// Adds the group G of four lanes to the row index[4 G].
template <int... G>
GLD_INLINE void add_to_rows(Vector<float> v, const int *index, float *rows,
                            std::integer_sequence<int, G...>) {
  ((vec4(rows + 4 * std::size_t(unsigned(index[4 * G]))) +=
    __builtin_shufflevector(v, v, 4 * G, 4 * G + 1, 4 * G + 2, 4 * G + 3)),
   ...);
}

#endif

// out[c][lane] = rows[index[lane]][c], for rows that lie `stride` values apart.
template <class Real>
GLD_INLINE void gather_lanes(const Real *rows, std::size_t stride, const int *index,
                             Vector<Real> (&out)[4]) {
#ifdef GLD_SHUFFLES
  if constexpr (sizeof(Real) == 4) {
    constexpr std::make_integer_sequence<int, width<float>> lanes;
    for (int c = 0; c < 4; ++c) out[c] = joined_rows(rows, stride, index + c, lanes);
    return transpose(out, lanes);
  }
#endif
  for (int c = 0; c < 4; ++c) {
    Real values[width<Real>];
    for (int lane = 0; lane < width<Real>; ++lane) values[lane] = rows[stride * index[lane] + c];
    out[c] = load(values);
  }
}

// Adds each lane to rows[index[lane]][x, y, z, a gap]. An index may repeat.
template <class Real>
GLD_INLINE void scatter_add_lanes(const Vec3<Real> &values, const int *index, Real *rows) {
#ifdef GLD_SHUFFLES
  if constexpr (sizeof(Real) == 4) {
    Vector<float> v[4] = {values.x, values.y, values.z};
    transpose(v, std::make_integer_sequence<int, width<float>>());
    for (int c = 0; c < 4; ++c)
      add_to_rows(v[c], index + c, rows, std::make_integer_sequence<int, width<float> / 4>());
    return;
  }
#endif
  for (int lane = 0; lane < width<Real>; ++lane)
    vec4(rows + 4 * std::size_t(index[lane])) +=
        Vec4<Real>{values.x[lane], values.y[lane], values.z[lane], 0};
}

} // namespace gld::GLD_ISA
