// What the core needs from ranks and threads.
#pragma once

#include "sweeps.h"

#include <algorithm>
#include <vector>

namespace gld {

// `size` bytes of every row.
struct Slice {
  void *data;
  std::size_t stride, size;
};

template <class Real> Slice slice(View<Real> view, int blocks = 1) {
  return {view.data, view.stride * sizeof(Real), blocks * block_size * sizeof(Real)};
}

// All ranks make the same calls. This base class is the network of a single rank.
class Network {
public:
  virtual ~Network() = default;
  // Copies rows from their owners into the halo rows, which follow a rank's own.
  virtual void share(const std::vector<Slice> &) {}
  virtual void sum(double *, int) {}
  virtual void minimum(double *, int) {}
};

// Deals the chunks of rows to threads, each of which has a few numbers of its own to tally in.
class Team {
public:
  void resize(int threads) { tallies_.resize(std::max(threads, 1)); }

  int size() const { return int(tallies_.size()); }

  // work(begin, end, tally); every tally starts as zeros.
  template <class Work> void run(int rows, const Work &work) {
    run_shares(rows, [&](Share, int begin, int end, double *tally) { work(begin, end, tally); });
  }

  // Also tells work(share, ...) the rows of its thread, whose chunks come in order.
  template <class Work> void run_shares(int rows, const Work &work) {
    for (auto &tally : tallies_) tally = {};
    const std::int64_t chunks = (rows + chunk_rows - 1) / chunk_rows;
    const int threads = std::clamp(int(chunks / 4), 1, int(tallies_.size()));
    const auto serve = [&](int thread) {
      const auto edge = [&](int i) {
        return std::min(int(chunks * i / threads) * chunk_rows, rows);
      };
      const Share share{thread, edge(thread), edge(thread + 1)};
      for (int begin = share.begin; begin < share.end; begin += chunk_rows)
        work(share, begin, std::min(begin + chunk_rows, rows), tallies_[thread].values);
    };
    if (threads == 1) return serve(0);
#ifdef _OPENMP
#pragma omp parallel for schedule(static) num_threads(threads)
#endif
    for (int thread = 0; thread < threads; ++thread) serve(thread);
  }

  double sum(int index) const {
    double result = 0;
    for (const auto &tally : tallies_) result += tally.values[index];
    return result;
  }
  double minimum(int index) const {
    double result = 0;
    for (const auto &tally : tallies_) result = std::min(result, tally.values[index]);
    return result;
  }

private:
  struct alignas(128) Tally {
    double values[3 * lanes];
  };
  std::vector<Tally> tallies_{1};
};

} // namespace gld
