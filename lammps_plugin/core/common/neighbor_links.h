// A neighbour list, and the storage for the links that each step finds in it.
#pragma once

#include "neighbor_list.h"

namespace gld {

template <class Real> class NeighborLinks {
public:
  // The pair table has `nodes` uniform nodes from r_first to the cutoff.
  NeighborLinks(const CommonKernels<Real> &simd, double r_first, double cutoff, int nodes)
      : simd_(simd) {
    const double per_length = nodes > 1 ? (nodes - 1) / (cutoff - r_first) : 0;
    search_.cutoff = cutoff;
    search_.node_scale = Real(cutoff * per_length);
    search_.node_shift = Real(-r_first * per_length);
    search_.last_node = nodes - 1;
  }

  void connect(NeighborList list) {
    list_ = std::move(list);
    const std::size_t count = list_.atom.size();
    ranges_.assign(2 * std::size_t(rows()), 0);
    indices_.resize(3 * count);
    geometry_.resize(4 * count);
    candidate_rows_.resize(count);
    for (int row = 0; row < rows(); ++row)
      for (int k = list_.first[row]; k < list_.first[row + 1]; ++k) candidate_rows_[k] = row;
    int *range = ranges_.data(), *index = indices_.data();
    Real *real = geometry_.data();
    links_ = {range,         range + rows(),    index,
              index + count, index + 2 * count, real,
              real + count,  real + 2 * count,  real + 3 * count};
    search_.first = list_.first.data();
    search_.row = candidate_rows_.data();
    search_.atom = list_.atom.data();
    search_.column = list_.column.data();
  }

  int rows() const { return int(list_.first.size()) - 1; }
  int rows_with_halo() const { return rows() + list_.halo_rows; }
  const Links<Real> &links() const { return links_; }

  // Brings the links of one chunk up to date with the positions x.
  void find_links(const double *x, const int *row_atom, int begin, int end) const {
    LinkSearch<Real> search = search_;
    search.x = x;
    search.row_atom = row_atom;
    simd_.find_links(search, links_, begin, end);
  }

  std::size_t bytes() const {
    return sizeof(Real) * geometry_.capacity() +
           sizeof(int) * (ranges_.capacity() + indices_.capacity() + candidate_rows_.capacity() +
                          list_.first.capacity() + list_.atom.capacity() + list_.column.capacity());
  }

private:
  const CommonKernels<Real> &simd_;
  NeighborList list_{{0}, {}, {}, 0};
  LinkSearch<Real> search_{};
  Links<Real> links_{};
  std::vector<int> ranges_, indices_, candidate_rows_;
  std::vector<Real> geometry_;
};

} // namespace gld
