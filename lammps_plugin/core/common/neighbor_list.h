// The neighbour list of the memory kernel, and the links that each step finds in it.
//
// LAMMPS's own lists drop bonded and excluded pairs, whose memory must stay, and their bins follow
// the pair style's cutoff. This one is built from the same atoms and ghosts, on the same steps.
#pragma once

#include "parallel.h"

#include <tuple>
#include <utility>

namespace gld {

// The candidates, pairs within the cutoff plus the skin, of a row are first[row] .. first[row + 1].
// Each pair is listed from both ends.
struct NeighborList {
  std::vector<int> first;
  std::vector<int> atom;   // the neighbour's index in the positions; may be a ghost
  std::vector<int> column; // its row; the caller fills this in
  std::vector<int> table;  // its pair table, for a model that has several
  int halo_rows = 0;       // rows of other ranks among the columns
};

// A bond as the particle that holds it sees it. The type 0 stands for none.
struct Bond {
  int type = 0;
  int atom = 0, column = 0; // the partner, as in NeighborList
};

// For each of `row_atom`, lists the other `members` within `list_cutoff`. `x` is [atom][3].
NeighborList find_neighbors(const double *x, const std::vector<int> &row_atom,
                            const std::vector<int> &members, double list_cutoff, InstructionSet set,
                            Threads &threads);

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
      : simd_(simd), grids_(std::move(grids)), table_nodes_(nodes_of_each(grids_)) {}

  // Makes room for the links of all rows or, given a number of threads, of one chunk for each.
  void connect(NeighborList list, int threads = 0) {
    list_ = std::move(list);
    const std::size_t padded = list_.first.back() + overhang;
    list_.atom.resize(padded), list_.column.resize(padded);
    if (grids_.size() > 1) list_.table.resize(padded);
    candidate_rows_ = std::vector<std::uint8_t>(padded);
    for (int row = 0; row < rows(); ++row)
      for (int k = list_.first[row]; k < list_.first[row + 1]; ++k)
        candidate_rows_[k] = row % chunk_rows;
    int count = threads ? 0 : first_link(rows());
    for (int row = 0; row < rows(); row += chunk_rows)
      count = std::max(count, list_.first[std::min(row + chunk_rows, rows())] - list_.first[row]);
    ranges_.assign(2 * std::size_t(rows()), 0);
    stores_.resize(std::max(threads, 1));
    for (Store &store : stores_) {
      const std::size_t size = count + overhang;
      store.indices.resize(3 * size + thread_gap), store.geometry.resize(4 * size + thread_gap);
      int *range = ranges_.data(), *index = store.indices.data();
      Real *real = store.geometry.data();
      store.links = {range, range + rows(), index,           index + size,   index + 2 * size,
                     real,  real + size,    real + 2 * size, real + 3 * size};
    }
  }

  int rows() const { return int(list_.first.size()) - 1; }
  int rows_with_halo() const { return rows() + list_.halo_rows; }
  const Links<Real> &links(int thread = 0) const { return stores_[thread].links; }

  // Brings the links of one chunk up to date with the positions x.
  void find_links(const double *x, const int *row_atom, int begin, int end) const {
    simd_.find_links(search(x, row_atom, first_link(begin)), links(), begin, end);
  }
  // The same, in the place of this thread's last chunk, so that the links stay in its cache.
  void find_chunk_links(const double *x, const int *row_atom, int thread, int begin,
                        int end) const {
    simd_.find_links(search(x, row_atom, 0), links(thread), begin, end);
  }

  std::size_t bytes() const {
    std::size_t total = candidate_rows_.capacity();
    for (const Store &store : stores_)
      total += sizeof(int) * store.indices.capacity() + sizeof(Real) * store.geometry.capacity();
    for (const auto *ints : {&ranges_, &list_.first, &list_.atom, &list_.column, &list_.table})
      total += sizeof(int) * ints->capacity();
    return total;
  }

private:
  struct Store {
    Links<Real> links{};
    std::vector<int> indices;
    std::vector<Real> geometry;
  };

  // LinkSearch::table_nodes
  static int nodes_of_each(const std::vector<LinkGrid<Real>> &grids) {
    const auto shape = [](const LinkGrid<Real> &grid) {
      return std::tie(grid.cutoff_squared, grid.node_scale, grid.node_shift, grid.last_node);
    };
    const int nodes = grids.size() > 1 ? grids[1].first_node : 0;
    for (int i = 0; i < int(grids.size()); ++i)
      if (shape(grids[i]) != shape(grids[0]) || grids[i].first_node != i * nodes) return 0;
    return nodes;
  }

  // Of the chunk that starts at `row`, if all chunks keep their links.
  int first_link(int row) const { return list_.first[row] + row / chunk_rows * overhang; }

  LinkSearch<Real> search(const double *x, const int *row_atom, int first_link) const {
    return {x,
            row_atom,
            list_.first.data(),
            candidate_rows_.data(),
            list_.atom.data(),
            list_.column.data(),
            grids_.size() > 1 ? list_.table.data() : nullptr,
            grids_.data(),
            table_nodes_,
            first_link};
  }

  const CommonKernels<Real> &simd_;
  const std::vector<LinkGrid<Real>> grids_;
  const int table_nodes_;
  NeighborList list_{{0}, {}, {}, {}, 0};
  std::vector<int> ranges_;
  std::vector<std::uint8_t> candidate_rows_; // within their chunks
  std::vector<Store> stores_{1};
};

} // namespace gld
