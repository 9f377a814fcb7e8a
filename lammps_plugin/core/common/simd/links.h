// The geometry of the pairs within the cutoff.
#pragma once

#include "vec3.h"

namespace gld::GLD_ISA {

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  const double *x = search.x, scale = 1 / search.cutoff, limit = search.cutoff * search.cutoff;
  Real *__restrict ex = links.ex, *__restrict ey = links.ey, *__restrict ez = links.ez;
  Real *__restrict fraction = links.fraction;
  int *__restrict node = links.node, *__restrict column = links.column,
                  *__restrict rows = links.row;

  // Every candidate is written, and kept by counting it: no branch depends on a distance or on the
  // number of a row's neighbours. Until it is filled below, `node` holds that running count.
  const int start = search.first[begin], stop = search.first[end];
  int n = start;
  for (int k = start; k < stop; ++k) {
    const double *own = x + 3 * std::size_t(search.row_atom[search.row[k]]);
    const double *other = x + 3 * std::size_t(search.atom[k]);
    const double dx = own[0] - other[0], dy = own[1] - other[1], dz = own[2] - other[2];
    node[k] = n;
    ex[n] = Real(dx * scale);
    ey[n] = Real(dy * scale);
    ez[n] = Real(dz * scale);
    column[n] = search.column[k];
    rows[n] = search.row[k];
    n += dx * dx + dy * dy + dz * dz < limit;
  }
  for (int row = end - 1, after = n; row >= begin; --row) {
    links.end[row] = after;
    links.begin[row] = after = search.first[row] < stop ? node[search.first[row]] : n;
  }

  const Real node_scale = search.node_scale, node_shift = search.node_shift;
  const Real last = Real(search.last_node);
#pragma GCC ivdep
  for (int k = start; k < n; ++k) {
    const Real r = root(ex[k] * ex[k] + ey[k] * ey[k] + ez[k] * ez[k]);
    const Real inverse = 1 / (r + Real(1e-30));
    const Real position = lesser(greater(r * node_scale + node_shift, Real(0)), last);
    node[k] = int(position);
    fraction[k] = position - Real(node[k]);
    ex[k] *= inverse;
    ey[k] *= inverse;
    ez[k] *= inverse;
  }
}

} // namespace gld::GLD_ISA
