// Picks the pairs within a distance, one hardware vector of doubles at a time. No branch depends on
// a distance, because the processor could not predict it.
#pragma once

#include "vector.h"

namespace gld::GLD_ISA {

constexpr int group = width<double>; // the pairs that are looked at together
template <class T> using Group = Vector<T, group * sizeof(T)>;

template <class T> GLD_INLINE Group<T> load_group(const T *from) {
  Group<T> values;
  __builtin_memcpy(&values, from, sizeof values);
  return values;
}

GLD_INLINE Group<int> widened(const std::uint8_t *bytes) {
#if defined(__AVX512F__)
  return Group<int>(_mm256_cvtepu8_epi32(_mm_loadu_si64(bytes)));
#elif defined(__AVX2__)
  return Group<int>(_mm_cvtepu8_epi32(_mm_loadu_si64(bytes)));
#else
  return Group<int>{bytes[0], bytes[1]};
#endif
}

// The vectors from `others(lane)` to `centres(lane)`. Both point at x, y and z, and a centre at a
// fourth number too.
template <class Centres, class Others>
GLD_INLINE Vec3<double> separations(const Centres &centres, const Others &others) {
#ifdef __AVX2__
  const auto one = [&](int lane) {
    return _mm256_loadu_pd(centres(lane)) -
           _mm256_maskload_pd(others(lane), _mm256_setr_epi64x(-1, -1, -1, 0));
  };
#endif
#if defined(__AVX512F__)
  const auto two = [&](int lane) {
    return _mm512_maskz_insertf64x4(0xff, _mm512_castpd256_pd512(one(lane)), one(lane + 4), 1);
  };
  const __m512d a = two(0), b = two(1), c = two(2), d = two(3);
  const __m512d xz[] = {_mm512_maskz_unpacklo_pd(0xff, a, b), _mm512_maskz_unpacklo_pd(0xff, c, d)};
  const __m512d y[] = {_mm512_maskz_unpackhi_pd(0xff, a, b), _mm512_maskz_unpackhi_pd(0xff, c, d)};
  const __m512i first = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
  return {_mm512_permutex2var_pd(xz[0], first, xz[1]), _mm512_permutex2var_pd(y[0], first, y[1]),
          _mm512_permutex2var_pd(xz[0], first + 2, xz[1])};
#elif defined(__AVX2__)
  const __m256d a = one(0), b = one(1), c = one(2), d = one(3);
  const __m256d xz[] = {_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(c, d)};
  const __m256d y[] = {_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(c, d)};
  return {_mm256_permute2f128_pd(xz[0], xz[1], 0x20), _mm256_permute2f128_pd(y[0], y[1], 0x20),
          _mm256_permute2f128_pd(xz[0], xz[1], 0x31)};
#else
  const auto along = [&](int d) {
    return Vector<double>{centres(0)[d] - others(0)[d], centres(1)[d] - others(1)[d]};
  };
  return {along(0), along(1), along(2)};
#endif
}

// A bit for each of the first `count` lanes in which `values` is below `limits`.
GLD_INLINE unsigned lanes_below(Vector<double> values, Vector<double> limits, int count) {
#if defined(__AVX512F__)
  const unsigned bits = _mm512_cmp_pd_mask(values, limits, _CMP_LT_OQ);
#elif defined(__AVX2__)
  const unsigned bits = _mm256_movemask_pd(_mm256_cmp_pd(values, limits, _CMP_LT_OQ));
#else
  const unsigned bits = (values[0] < limits[0]) + 2 * (values[1] < limits[1]);
#endif
  return bits & ((1u << lesser(count, group)) - 1);
}

#if defined(__AVX2__) && !defined(__AVX512F__)
// For each set of four bits, the lanes that it names.
inline constexpr int named_lanes[16][4] = {
    {},  {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
    {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
#endif

// Writes the lanes that `bits` names side by side. It may overwrite a whole group.
template <class T> GLD_INLINE void store_selected(T *to, Group<T> values, unsigned bits) {
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 4)
    values = Group<T>(_mm256_maskz_compress_ps(bits, __m256(values)));
  else
    values = _mm512_maskz_compress_pd(bits, values);
  __builtin_memcpy(to, &values, sizeof values);
#else
#ifdef __AVX2__
  if constexpr (sizeof(T) == 4) {
    values = Group<T>(_mm_permutevar_ps(__m128(values), __m128i(load_group(named_lanes[bits]))));
    return void(__builtin_memcpy(to, &values, sizeof values));
  }
#endif
  for (int lane = 0; lane < group; to += bits >> lane++ & 1) *to = values[lane];
#endif
}

} // namespace gld::GLD_ISA
