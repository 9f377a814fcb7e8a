// A neighbour list, and the storage for the links that each step finds in it.
#pragma once

#include "neighbor_list.h"

#include <utility>

namespace gld {

// A table with `nodes` uniform nodes from r_first to the cutoff.
template <class Real>
LinkGrid<Real> link_grid(double r_first, double cutoff, int nodes, int first_node = 0) {
  const double per_length = nodes > 1 ? (nodes - 1) / (cutoff - r_first) : 0;
  return {cutoff * cutoff,           cutoff > 0 ? 1 / cutoff : 0,
          Real(cutoff * per_length), Real(-r_first * per_length),
          Real(nodes - 1),           first_node};
}

template <class Real> class NeighborLinks {
public:
  NeighborLinks(const CommonKernels<Real> &simd, std::vector<LinkGrid<Real>> grids)
      : simd_(simd), grids_(std::move(grids)) {}

  // Makes room for the links of all rows or, given a number of threads, of one chunk for each.
  void connect(NeighborList list, int threads = 0) {
    list_ = std::move(list);
    candidate_rows_.resize(list_.atom.size());
    for (int row = 0; row < rows(); ++row)
      for (int k = list_.first[row]; k < list_.first[row + 1]; ++k) candidate_rows_[k] = row;
    per_thread_ = 0;
    for (int row = 0; row < rows(); row += chunk_rows) // with a cache line to spare
      per_thread_ = std::max(per_thread_, list_.first[std::min(row + chunk_rows, rows())] -
                                              list_.first[row] + 16);

    const std::size_t count = threads ? std::size_t(threads) * per_thread_ : list_.atom.size();
    ranges_.assign(2 * std::size_t(rows()), 0);
    indices_.resize(3 * count);
    geometry_.resize(4 * count);
    int *range = ranges_.data(), *index = indices_.data();
    Real *real = geometry_.data();
    links_ = {range,         range + rows(),    index,
              index + count, index + 2 * count, real,
              real + count,  real + 2 * count,  real + 3 * count};
  }

  int rows() const { return int(list_.first.size()) - 1; }
  int rows_with_halo() const { return rows() + list_.halo_rows; }
  const Links<Real> &links() const { return links_; }

  // Brings the links of one chunk up to date with the positions x.
  void find_links(const double *x, const int *row_atom, int begin, int end) const {
    simd_.find_links(search(x, row_atom, list_.first[begin]), links_, begin, end);
  }
  // The same, in the place of this thread's last chunk, so that the links stay in its cache.
  void find_passing_links(const double *x, const int *row_atom, int thread, int begin,
                          int end) const {
    simd_.find_links(search(x, row_atom, thread * per_thread_), links_, begin, end);
  }

  std::size_t bytes() const {
    std::size_t total = sizeof(Real) * geometry_.capacity();
    for (const auto *ints : {&ranges_, &indices_, &candidate_rows_, &list_.first, &list_.atom,
                             &list_.column, &list_.table})
      total += sizeof(int) * ints->capacity();
    return total;
  }

private:
  LinkSearch<Real> search(const double *x, const int *row_atom, int first_link) const {
    return {x,
            row_atom,
            list_.first.data(),
            candidate_rows_.data(),
            list_.atom.data(),
            list_.column.data(),
            grids_.size() > 1 ? list_.table.data() : nullptr,
            grids_.data(),
            first_link};
  }

  const CommonKernels<Real> &simd_;
  const std::vector<LinkGrid<Real>> grids_;
  NeighborList list_{{0}, {}, {}, {}, 0};
  Links<Real> links_{};
  int per_thread_ = 0;
  std::vector<int> ranges_, indices_, candidate_rows_;
  std::vector<Real> geometry_;
};

} // namespace gld
