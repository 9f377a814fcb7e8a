// Vectors of the hardware's own width. The build sets GLD_ISA and GLD_VECTOR_BYTES.
#pragma once

#include "../simd_kernels.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gld::GLD_ISA {

#define GLD_INLINE inline __attribute__((always_inline))

template <class T, int Bytes> struct VectorOf {
  typedef T type __attribute__((vector_size(Bytes)));
};
template <class T, int Bytes = GLD_VECTOR_BYTES> using Vector = typename VectorOf<T, Bytes>::type;
template <class T> constexpr int width = GLD_VECTOR_BYTES / sizeof(T);

template <class T> GLD_INLINE Vector<T> load(const T *from) {
  typedef T Unaligned __attribute__((vector_size(GLD_VECTOR_BYTES), aligned(alignof(T))));
  return *reinterpret_cast<const Unaligned *>(from);
}

template <class T> GLD_INLINE void store(T *to, Vector<T> value) {
  typedef T Unaligned __attribute__((vector_size(GLD_VECTOR_BYTES), aligned(alignof(T))));
  *reinterpret_cast<Unaligned *>(to) = value;
}

// Subtracting zero, unlike adding it, compiles to a plain broadcast.
template <class T> GLD_INLINE Vector<T> broadcast(T value) { return value - Vector<T>{}; }

template <class V> GLD_INLINE V lesser(V a, V b) { return a < b ? a : b; }
template <class V> GLD_INLINE V greater(V a, V b) { return a > b ? a : b; }
template <class V> GLD_INLINE V magnitude(V a) { return greater(a, -a); }
GLD_INLINE float root(float x) { return __builtin_sqrtf(x); }
GLD_INLINE double root(double x) { return __builtin_sqrt(x); }

// A Cartesian vector, with a hardware vector for each component.
template <class Real> struct Vec3 {
  using V = Vector<Real>;
  V x{}, y{}, z{};

  // In memory, the components lie `apart` values from each other.
  GLD_INLINE static Vec3 at(const Real *from, int apart) {
    return {load(from), load(from + apart), load(from + 2 * apart)};
  }
  GLD_INLINE void put(Real *to, int apart) const {
    store(to, x);
    store(to + apart, y);
    store(to + 2 * apart, z);
  }
  GLD_INLINE void add(V factor, const Vec3 &other) {
    x += factor * other.x;
    y += factor * other.y;
    z += factor * other.z;
  }
  GLD_INLINE Vec3 times(V factor) const { return {factor * x, factor * y, factor * z}; }
  GLD_INLINE V dot(const Vec3 &other) const { return x * other.x + y * other.y + z * other.z; }
};

// Folds a vector to 16 bytes by adding its halves.
template <class Real, int Bytes> GLD_INLINE Vector<Real, 16> fold(Vector<Real, Bytes> v) {
  if constexpr (Bytes == 16) {
    return v;
  } else {
    union {
      Vector<Real, Bytes> whole;
      Vector<Real, Bytes / 2> half[2];
    } parts{v};
    return fold<Real, Bytes / 2>(parts.half[0] + parts.half[1]);
  }
}

// One Cartesian vector: x, y, z and a gap.
template <class Real> using Vec4 = Vector<Real, 4 * sizeof(Real)>;
template <class Real> GLD_INLINE Vec4<Real> &vec4(Real *aligned) {
  return *reinterpret_cast<Vec4<Real> *>(aligned);
}

GLD_INLINE void load_xyz(Vec4<double> &to, const double *from) {
  to = Vec4<double>{from[0], from[1], from[2], 0};
}
GLD_INLINE void store_xyz(double *to, const Vec4<double> &from) {
  const Vector<double, 16> xy{from[0], from[1]};
  __builtin_memcpy(to, &xy, sizeof xy);
  to[2] = from[2];
}

#ifdef __AVX512F__
// Each group of four lanes gets the sums over that group of the four vectors.
GLD_INLINE Vector<float> sum_groups(Vector<float> first, Vector<float> second, Vector<float> third,
                                    Vector<float> fourth) {
  using V = Vector<float>;
  const auto pair = [](V a, V b) {
    return V(_mm512_maskz_unpacklo_ps(0xffff, a, b) + _mm512_maskz_unpackhi_ps(0xffff, a, b));
  };
  const V ab = pair(first, second), cd = pair(third, fourth);
  return _mm512_shuffle_ps(ab, cd, 0x44) + _mm512_shuffle_ps(ab, cd, 0xee);
}
#endif

// The sums over the lanes of four vectors. Interleaving wide ones before folding saves shuffles.
template <class Real>
GLD_INLINE void sum_lanes(Vector<Real> first, Vector<Real> second, Vector<Real> third,
                          Vector<Real> fourth, Vec4<Real> &sums) {
#ifdef __AVX512F__
  if constexpr (sizeof(Real) == 4) {
    sums = fold<float, 64>(sum_groups(first, second, third, fourth));
    return;
  }
#elif GLD_VECTOR_BYTES == 32
  if constexpr (sizeof(Real) == 4) {
    using V = Vector<float>;
    const auto pair = [](V a, V b) {
      return V(_mm256_unpacklo_ps(a, b) + _mm256_unpackhi_ps(a, b));
    };
    const V ab = pair(first, second), cd = pair(third, fourth);
    sums = fold<float, 32>(_mm256_shuffle_ps(ab, cd, 0x44) + _mm256_shuffle_ps(ab, cd, 0xee));
    return;
  }
#endif
  using Short = Vector<Real, 16>;
  const Short a = fold<Real, GLD_VECTOR_BYTES>(first), b = fold<Real, GLD_VECTOR_BYTES>(second);
  const Short c = fold<Real, GLD_VECTOR_BYTES>(third), d = fold<Real, GLD_VECTOR_BYTES>(fourth);
  if constexpr (sizeof(Real) == 4) {
    const Short ab = Short{a[0], b[0], a[1], b[1]} + Short{a[2], b[2], a[3], b[3]};
    const Short cd = Short{c[0], d[0], c[1], d[1]} + Short{c[2], d[2], c[3], d[3]};
    sums = Short{ab[0], ab[1], cd[0], cd[1]} + Short{ab[2], ab[3], cd[2], cd[3]};
  } else {
    sums = Vec4<Real>{a[0] + a[1], b[0] + b[1], c[0] + c[1], d[0] + d[1]};
  }
}

// Adds the sums over lanes to out[0 .. 2].
template <class Real> GLD_INLINE void add_lanes(const Vec3<Real> &t, Real *out) {
  Vec4<Real> sums;
  sum_lanes<Real>(t.x, t.y, t.z, Vector<Real>{}, sums);
  vec4(out) += sums;
}

} // namespace gld::GLD_ISA

// Makes a struct of loops known to kernels_for().
#define GLD_EXPORT_KERNELS(Kernels, value)                                                         \
  template <> const Kernels &gld::compiled_kernels<Kernels, gld::InstructionSet::GLD_ISA>() {      \
    return value;                                                                                  \
  }
