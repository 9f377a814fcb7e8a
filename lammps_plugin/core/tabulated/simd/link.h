// A link's axis and table values, and the blocks of lags or frequencies that it acts on.
#pragma once

#include "../simd_kernels.h"
#include "core/common/simd/kernels.h"

namespace gld::tabulated::GLD_ISA {

using namespace gld::GLD_ISA;

template <class Real> GLD_INLINE Vec3<Real> load_block(const Real *at) {
  return Vec3<Real>::at(at, lanes);
}
template <class Real> GLD_INLINE Vec3<Real> load_block(View<Real> view, int row, int lane) {
  return load_block(view.data + row * view.stride + lane);
}

template <class Real> struct Link {
  using V = Vector<Real>;
  Vec3<Real> e;
  V fraction;
  int column, node;

  GLD_INLINE Link(const Links<Real> &links, int k)
      : e{broadcast(links.ex[k]), broadcast(links.ey[k]), broadcast(links.ez[k])},
        fraction(broadcast(links.fraction[k])), column(links.column[k]), node(links.node[k]) {}

  // Column `which` of the table at this link's distance, from the lag or frequency `offset` on.
  GLD_INLINE V value(const TableView<Real> &table, int which, int offset) const {
    const Real *near = table.data + node * table.node_stride + which * table.column_stride + offset;
    const V first = load(near);
    return first + fraction * (load(near + table.node_stride) - first);
  }
};

template <class Real>
GLD_INLINE void add_weighted(Vec3<Real> &sum, const Real *weight, const Real *row, int blocks) {
  for (int block = 0; block < blocks; ++block, weight += lanes, row += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      sum.add(load(weight + lane), load_block(row + lane));
}

} // namespace gld::tabulated::GLD_ISA
