// What the core needs from ranks and threads.
#pragma once

#include "sweeps.h"

#include <algorithm>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#endif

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

  // work(begin, end, tally); every tally starts as zeros.
  template <class Work> void run(int rows, const Work &work) {
    for (auto &tally : tallies_) tally = {};
#ifdef _OPENMP
    const int threads = std::min(int(tallies_.size()), rows / (4 * chunk_rows));
    if (threads > 1) {
#pragma omp parallel for schedule(static) num_threads(threads)
      for (int begin = 0; begin < rows; begin += chunk_rows)
        work(begin, std::min(begin + chunk_rows, rows), tallies_[omp_get_thread_num()].values);
      return;
    }
#endif
    for (int begin = 0; begin < rows; begin += chunk_rows)
      work(begin, std::min(begin + chunk_rows, rows), tallies_[0].values);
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
    double values[2 * lanes];
  };
  std::vector<Tally> tallies_{1};
};

} // namespace gld
