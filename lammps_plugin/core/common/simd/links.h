// The geometry of the pairs within the cutoff. No branch depends on a distance or on the number of
// a row's neighbours, because the processor could not predict it.
#pragma once

#include "vec3.h"

namespace gld::GLD_ISA {

// Writes the candidates within the cutoff to the links, with their separation in `ex`, `ey` and
// `ez`, and their table in `node`. Returns the end of the links.
template <class Real, bool OneTable>
GLD_INLINE int select_candidates(const LinkSearch<Real> &search, const Links<Real> &links,
                                 int start, int stop) {
  constexpr int batch = 64; // one bit for each
  const LinkGrid<Real> only = search.grids[0];
  alignas(64) double dx[batch] = {}, dy[batch] = {}, dz[batch] = {},
                     limit[OneTable ? 1 : batch] = {};
  int n = search.first_link;
  for (; start < stop; start += batch) {
    const int count = lesser(batch, stop - start);
    for (int i = 0; i < count; ++i) {
      const double *own = search.x + 3 * std::size_t(search.row_atom[search.row[start + i]]);
      const double *other = search.x + 3 * std::size_t(search.atom[start + i]);
      dx[i] = own[0] - other[0], dy[i] = own[1] - other[1], dz[i] = own[2] - other[2];
      if constexpr (!OneTable) limit[i] = search.grids[search.table[start + i]].cutoff_squared;
    }

    Vector<std::uint64_t> bits{}, bit{};
    for (int lane = 0; lane < width<double>; ++lane) bit[lane] = 1u << lane;
    for (int i = 0; i < count; i += width<double>, bit <<= width<double>) {
      const Vec3<double> d{load(dx + i), load(dy + i), load(dz + i)};
      bits |= bit & Vector<std::uint64_t>(
                        d.dot(d) < (OneTable ? broadcast(only.cutoff_squared) : load(limit + i)));
    }
    std::uint64_t within = 0;
    for (int lane = 0; lane < width<double>; ++lane) within |= bits[lane];

    for (within &= ~std::uint64_t(0) >> (batch - count); within; within &= within - 1, ++n) {
      const int i = __builtin_ctzll(within), k = start + i;
      const double scale = (OneTable ? only : search.grids[search.table[k]]).inverse_cutoff;
      links.ex[n] = Real(dx[i] * scale), links.ey[n] = Real(dy[i] * scale),
      links.ez[n] = Real(dz[i] * scale);
      links.column[n] = search.column[k];
      links.row[n] = search.row[k];
      links.end[search.row[k]] = n + 1;
      if constexpr (!OneTable) links.node[n] = search.table[k];
    }
  }
  return n;
}

template <class Real, bool OneTable>
void find_links_with(const LinkSearch<Real> search, const Links<Real> links, int begin, int end) {
  for (int row = begin; row < end; ++row) links.end[row] = 0;
  const int stop =
      select_candidates<Real, OneTable>(search, links, search.first[begin], search.first[end]);
  for (int row = begin, at = search.first_link; row < end; ++row) {
    links.begin[row] = at;
    links.end[row] = at = greater(at, links.end[row]);
  }

  const LinkGrid<Real> only = search.grids[0];
#pragma GCC ivdep
  for (int k = search.first_link; k < stop; ++k) {
    const LinkGrid<Real> &grid = OneTable ? only : search.grids[links.node[k]];
    const Real x = links.ex[k], y = links.ey[k], z = links.ez[k];
    const Real r = root(x * x + y * y + z * z), inverse = 1 / (r + Real(1e-30));
    const Real position =
        lesser(greater(r * grid.node_scale + grid.node_shift, Real(0)), grid.last_node);
    links.node[k] = grid.first_node + int(position);
    links.fraction[k] = position - Real(int(position));
    links.ex[k] = x * inverse, links.ey[k] = y * inverse, links.ez[k] = z * inverse;
  }
}

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  (search.table ? find_links_with<Real, false> : find_links_with<Real, true>)(search, links, begin,
                                                                              end);
}

} // namespace gld::GLD_ISA
