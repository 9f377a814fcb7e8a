// The pair part B of the memory matrix, for the present positions. It is never formed.
#pragma once

#include "pair_list.h"
#include "tables.h"

namespace gld {

template <class Real> class PairMatrix {
public:
  const Sweeps<Real> &sweeps;
  const Tables<Real> &tables;
  Network &network;
  Team &team;

  PairMatrix(const KernelTable &kernel, const Sweeps<Real> &sweeps, const Tables<Real> &tables,
             Network &network, Team &team)
      : sweeps(sweeps), tables(tables), network(network), team(team) {
    const double span = kernel.cutoff - kernel.r_first;
    const double per_length = kernel.nodes > 1 ? (kernel.nodes - 1) / span : 0;
    search_.cutoff = kernel.cutoff;
    search_.node_scale = Real(kernel.cutoff * per_length);
    search_.node_shift = Real(-kernel.r_first * per_length);
    search_.last_node = kernel.nodes - 1;
    search_.strength = tables.strength.data();
  }

  void connect(PairList list) {
    list_ = std::move(list);
    const std::size_t count = list_.atom.size();
    ranges_.assign(2 * std::size_t(rows()), 0);
    indices_.resize(3 * count);
    candidate_rows_.resize(count);
    for (int row = 0; row < rows(); ++row)
      for (int k = list_.first[row]; k < list_.first[row + 1]; ++k) candidate_rows_[k] = row;
    geometry_.resize(4 * count);
    Real *real = geometry_.data();
    links_ = {ranges_.data(),
              ranges_.data() + rows(),
              indices_.data(),
              indices_.data() + count,
              indices_.data() + 2 * count,
              real,
              real + count,
              real + 2 * count,
              real + 3 * count};
    search_.first = list_.first.data();
    search_.row = candidate_rows_.data();
    search_.atom = list_.atom.data();
    search_.column = list_.column.data();
  }

  int rows() const { return int(list_.first.size()) - 1; }
  int rows_with_halo() const { return rows() + list_.halo_rows; }
  const Links<Real> &links() const { return links_; }

  void find_links(const double *x, const int *row_atom, Real *load, int begin, int end) const {
    LinkSearch<Real> search = search_;
    search.x = x;
    search.row_atom = row_atom;
    search.load = load;
    sweeps.find_links(search, links_, begin, end);
  }

  // out = 0, to which the caller adds its coefficients.
  Recurrence<Real> recurrence(int block, View<Real> out, View<Real> in) const {
    return {out, in, {}, {}, false, tables.spectrum(block), {}, {}, {}, {}};
  }

  void apply(const Recurrence<Real> *ops, std::size_t count) const {
    team.run(rows(), [&](int begin, int end, double *) {
      for (std::size_t i = 0; i < count; ++i) sweeps.recur(ops[i], links_, nullptr, begin, end);
    });
  }

  enum Dot { with_in, with_out };

  // Applies `op` and gives <out, in> or <out, out> over the rows of all ranks.
  Lanes apply_and_sum(const Recurrence<Real> &op, Dot which) const {
    team.run(rows(),
             [&](int begin, int end, double *dots) { sweeps.recur(op, links_, dots, begin, end); });
    Lanes sums;
    for (int lane = 0; lane < lanes; ++lane) sums[lane] = team.sum(which * lanes + lane);
    network.sum(sums.data(), lanes);
    return sums;
  }

  std::size_t bytes() const {
    return sizeof(Real) * geometry_.capacity() +
           sizeof(int) * (ranges_.capacity() + indices_.capacity() + candidate_rows_.capacity() +
                          list_.first.capacity() + list_.atom.capacity() + list_.column.capacity());
  }

private:
  PairList list_{{0}, {}, {}, 0};
  LinkSearch<Real> search_{};
  Links<Real> links_{};
  std::vector<int> ranges_, indices_, candidate_rows_;
  std::vector<Real> geometry_;
};

} // namespace gld
