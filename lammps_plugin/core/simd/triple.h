// The x, y and z components of a vector of lags or frequencies, and the action of a link on them.
#pragma once

#include "vector.h"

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

// out[0 .. 2] = the sums over lanes; out[3] may be overwritten.
template <class Real> GLD_INLINE void sum_lanes(const Triple<Real> &t, Real *out) {
  using Short = Vector<Real, 16>;
  const Short x = fold<Real, GLD_VECTOR_BYTES>(t.x), y = fold<Real, GLD_VECTOR_BYTES>(t.y),
              z = fold<Real, GLD_VECTOR_BYTES>(t.z);
  if constexpr (sizeof(Real) == 4) {
    const Short xy = Short{x[0], y[0], x[1], y[1]} + Short{x[2], y[2], x[3], y[3]};
    const Short zz = z + Short{z[2], z[3], z[2], z[3]};
    const Short sums = Short{xy[0], xy[1], zz[0], zz[0]} + Short{xy[2], xy[3], zz[1], zz[1]};
    __builtin_memcpy(out, &sums, sizeof sums);
  } else {
    out[0] = x[0] + x[1];
    out[1] = y[0] + y[1];
    out[2] = z[0] + z[1];
  }
}

} // namespace gld::GLD_ISA
