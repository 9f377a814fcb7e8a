// The geometry of the pairs within the cutoff.
#pragma once

#include "vec3.h"

namespace gld::GLD_ISA {

template <class Real, bool OneTable>
void find_links_with(const LinkSearch<Real> search, const Links<Real> links, int begin, int end) {
  const double *x = search.x;
  const LinkGrid<Real> only = search.grids[0];
  Real *__restrict ex = links.ex, *__restrict ey = links.ey, *__restrict ez = links.ez;
  Real *__restrict fraction = links.fraction;
  int *__restrict node = links.node, *__restrict column = links.column,
                  *__restrict rows = links.row;

  // Every candidate is written, and kept by counting it: no branch depends on a distance or on the
  // number of a row's neighbours. Until they are filled below, `node` holds that running count for
  // each candidate, and `fraction` the table of each link.
  const int start = search.first[begin], stop = search.first[end],
            shift = search.first_link - start;
  int n = search.first_link;
  for (int k = start; k < stop; ++k) {
    const LinkGrid<Real> &grid = OneTable ? only : search.grids[search.table[k]];
    const double *own = x + 3 * std::size_t(search.row_atom[search.row[k]]);
    const double *other = x + 3 * std::size_t(search.atom[k]);
    const double dx = own[0] - other[0], dy = own[1] - other[1], dz = own[2] - other[2];
    node[k + shift] = n;
    ex[n] = Real(dx * grid.inverse_cutoff);
    ey[n] = Real(dy * grid.inverse_cutoff);
    ez[n] = Real(dz * grid.inverse_cutoff);
    column[n] = search.column[k];
    rows[n] = search.row[k];
    if constexpr (!OneTable) fraction[n] = Real(search.table[k]);
    n += dx * dx + dy * dy + dz * dz < grid.cutoff_squared;
  }
  for (int row = end - 1, after = n; row >= begin; --row) {
    links.end[row] = after;
    links.begin[row] = after = search.first[row] < stop ? node[search.first[row] + shift] : n;
  }

#pragma GCC ivdep
  for (int k = search.first_link; k < n; ++k) {
    const LinkGrid<Real> &grid = OneTable ? only : search.grids[int(fraction[k])];
    const Real r = root(ex[k] * ex[k] + ey[k] * ey[k] + ez[k] * ez[k]);
    const Real inverse = 1 / (r + Real(1e-30));
    const Real position =
        lesser(greater(r * grid.node_scale + grid.node_shift, Real(0)), grid.last_node);
    node[k] = grid.first_node + int(position);
    fraction[k] = position - Real(int(position));
    ex[k] *= inverse;
    ey[k] *= inverse;
    ez[k] *= inverse;
  }
}

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  (search.table ? find_links_with<Real, false> : find_links_with<Real, true>)(search, links, begin,
                                                                              end);
}

} // namespace gld::GLD_ISA
