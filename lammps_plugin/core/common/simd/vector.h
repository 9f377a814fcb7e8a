// Vectors of the hardware's own width. The build sets GLD_ISA and GLD_VECTOR_BYTES.
#pragma once

#include "../simd_kernels.h"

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

} // namespace gld::GLD_ISA
