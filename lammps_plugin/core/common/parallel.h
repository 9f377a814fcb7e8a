// What the core needs from ranks and threads.
#pragma once

#include "simd_kernels.h"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

namespace gld {

// `size` bytes of every row, which lie `stride` bytes apart.
struct Slice {
  void *data;
  std::size_t stride, size;
};

// All ranks make the same calls. This base class is the communicator of a single rank.
class Communicator {
public:
  virtual ~Communicator() = default;
  // The halo rows follow a rank's own rows, and stand for neighbours on other ranks.
  // Copies rows from their owners into the halo rows.
  virtual void fill_halo(const std::vector<Slice> &) {}
  // Adds the halo rows to their owners' rows, and zeroes them. A row has `size` values.
  virtual void return_halo(float *, int /*size*/) {}
  virtual void return_halo(double *, int /*size*/) {}
  virtual void sum(double *, int) {}
  virtual void minimum(double *, int) {}

  virtual int rank() const { return 0; }
  virtual void broadcast_bytes(void *, std::size_t, int /*root*/) {}
  bool is_root() const { return rank() == 0; }

  // Takes plain data, a string, or a vector of plain data.
  template <class T> void broadcast(T &value, int root = 0) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      broadcast_bytes(&value, sizeof value, root);
    } else {
      std::size_t size = value.size();
      broadcast(size, root);
      value.resize(size);
      broadcast_bytes(value.data(), size * sizeof value[0], root);
    }
  }

  // If work() throws std::runtime_error on any rank, all throw that of the lowest such rank.
  template <class Work> void fail_together(const Work &work) {
    constexpr double none = 1e18;
    double first = none;
    std::string problem;
    try {
      work();
    } catch (const std::runtime_error &reason) {
      problem = reason.what();
      first = rank();
    }
    minimum(&first, 1);
    if (first == none) return;
    broadcast(problem, int(first));
    throw std::runtime_error(problem);
  }
};

// Unused values after an array that one thread keeps writing to. They fill a page, so that the
// prefetching of another core does not take its cache lines away.
constexpr int thread_gap = 1024;

// Deals the chunks of rows to threads. Each thread has a few partial results of its own, which
// sum() and minimum() combine.
class Threads {
public:
  static constexpr int max_results = 48;

  void resize(int threads) { partials_.resize(std::max(threads, 1)); }
  int size() const { return int(partials_.size()); }

  // Calls work(begin, end, partial) for each chunk. The partial results start as zeros.
  template <class Work> void run(int rows, const Work &work) {
    run_by_thread(
        rows, [&](ThreadRows, int begin, int end, double *partial) { work(begin, end, partial); });
  }

  // Also tells work(assigned, ...) all the rows of its thread, whose chunks come in order.
  template <class Work> void run_by_thread(int rows, const Work &work) {
    for (auto &partial : partials_) partial = {};
    const std::int64_t chunks = (rows + chunk_rows - 1) / chunk_rows;
    const int threads = std::clamp(int(chunks / 4), 1, size());
    const auto serve = [&](int thread) {
      const auto edge = [&](int i) {
        return std::min(int(chunks * i / threads) * chunk_rows, rows);
      };
      const ThreadRows assigned{thread, edge(thread), edge(thread + 1)};
      for (int begin = assigned.begin; begin < assigned.end; begin += chunk_rows)
        work(assigned, begin, std::min(begin + chunk_rows, rows), partials_[thread].values);
    };
    if (threads == 1) return serve(0);
#ifdef _OPENMP
#pragma omp parallel for schedule(static) num_threads(threads)
#endif
    for (int thread = 0; thread < threads; ++thread) serve(thread);
  }

  double sum(int index) const {
    double result = 0;
    for (const auto &partial : partials_) result += partial.values[index];
    return result;
  }
  double minimum(int index) const {
    double result = 0;
    for (const auto &partial : partials_) result = std::min(result, partial.values[index]);
    return result;
  }

private:
  struct alignas(128) Partial {
    double values[max_results];
  };
  std::vector<Partial> partials_{1};
};

} // namespace gld
