// The x, y and z components of a vector of lags or frequencies, and the action of a link on them.
#pragma once

#include "vector.h"

#ifdef __AVX512F__
#include <immintrin.h>
#endif

namespace gld::GLD_ISA {

template <class Real> struct Triple {
  using V = Vector<Real>;
  V x{}, y{}, z{};

  GLD_INLINE static Triple at(const Real *block) {
    return {load(block), load(block + lanes), load(block + 2 * lanes)};
  }
  GLD_INLINE static Triple at(View<Real> view, int row, int offset) {
    return at(view.data + row * view.stride + offset);
  }
  GLD_INLINE void put(Real *block) const {
    store(block, x);
    store(block + lanes, y);
    store(block + 2 * lanes, z);
  }
  GLD_INLINE void add(V factor, const Triple &other) {
    x += factor * other.x;
    y += factor * other.y;
    z += factor * other.z;
  }
  GLD_INLINE Triple times(V factor) const { return {factor * x, factor * y, factor * z}; }
  GLD_INLINE V dot(const Triple &other) const { return x * other.x + y * other.y + z * other.z; }
};

template <class Real> struct Link {
  using V = Vector<Real>;
  Triple<Real> e;
  V fraction;
  int column, node;

  // Subtracting zero, unlike adding it, compiles to a plain broadcast.
  GLD_INLINE Link(const Links<Real> &links, int k)
      : e{links.ex[k] - V{}, links.ey[k] - V{}, links.ez[k] - V{}},
        fraction(links.fraction[k] - V{}), column(links.column[k]), node(links.node[k]) {}

  GLD_INLINE V value(const TableView<Real> &table, int which, int offset) const {
    const Real *near = table.data + node * table.node_stride + which * table.column_stride + offset;
    const V first = load(near);
    return first + fraction * (load(near + table.node_stride) - first);
  }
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

template <class Real> using Quad = Vector<Real, 4 * sizeof(Real)>;
template <class Real> GLD_INLINE Quad<Real> &quad(Real *aligned) {
  return *reinterpret_cast<Quad<Real> *>(aligned);
}

GLD_INLINE void load_xyz(Quad<double> &to, const double *from) {
  to = Quad<double>{from[0], from[1], from[2], 0};
}
GLD_INLINE void store_xyz(double *to, const Quad<double> &from) {
  const Vector<double, 16> xy{from[0], from[1]};
  __builtin_memcpy(to, &xy, sizeof xy);
  to[2] = from[2];
}

// The sums over the lanes of four vectors.
template <class Real>
GLD_INLINE void sum_lanes(Vector<Real> first, Vector<Real> second, Vector<Real> third,
                          Vector<Real> fourth, Quad<Real> &sums) {
#ifdef __AVX512F__
  if constexpr (sizeof(Real) == 4) {
    // Interleaving before folding halves the shuffles.
    using V = Vector<float>;
    const auto pair = [](V a, V b) {
      return V(_mm512_maskz_unpacklo_ps(0xffff, a, b) + _mm512_maskz_unpackhi_ps(0xffff, a, b));
    };
    const V ab = pair(first, second), cd = pair(third, fourth);
    sums = fold<float, 64>(_mm512_shuffle_ps(ab, cd, 0x44) + _mm512_shuffle_ps(ab, cd, 0xee));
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
    sums = Quad<Real>{a[0] + a[1], b[0] + b[1], c[0] + c[1], d[0] + d[1]};
  }
}

// Adds the sums over lanes to out[0 .. 2].
template <class Real> GLD_INLINE void add_lanes(const Triple<Real> &t, Real *out) {
  Quad<Real> sums;
  sum_lanes<Real>(t.x, t.y, t.z, Vector<Real>{}, sums);
  quad(out) += sums;
}

template <class Real>
GLD_INLINE void add_weighted(Triple<Real> &sum, const Real *weight, const Real *row, int blocks) {
  for (int block = 0; block < blocks; ++block, weight += lanes, row += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      sum.add(load(weight + lane), Triple<Real>::at(row + lane));
}

} // namespace gld::GLD_ISA
