// Storage with the same number of values for each particle.
#pragma once

#include "simd_kernels.h"

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <numeric>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gld {

// Starts on a cache line. Rows that are added hold zeros or the finite values of an earlier use.
template <class T> class ParticleArray {
public:
  explicit ParticleArray(std::size_t stride, std::size_t rows = 0) : stride_(stride) {
    reserve(rows);
  }

  void reserve(std::size_t rows) {
    if (rows <= capacity_ || stride_ == 0) return;
    if (rows > chunk_rows) rows += rows / 16;
    constexpr std::size_t huge_page = 2 << 20;
    const std::size_t bytes = rows * stride_ * sizeof(T);
    const std::size_t alignment = bytes >= huge_page ? huge_page : 64;
    const std::size_t padded = (bytes + alignment - 1) / alignment * alignment;
    std::unique_ptr<T, Free> grown(static_cast<T *>(std::aligned_alloc(alignment, padded)));
    if (!grown) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (alignment == huge_page) madvise(grown.get(), padded, MADV_HUGEPAGE);
#endif
    T *end = std::copy_n(data_.get(), capacity_ * stride_, grown.get());
    std::fill(end, grown.get() + rows * stride_, T{});
    data_ = std::move(grown);
    capacity_ = rows;
  }

  T *operator[](std::size_t row) const { return data_.get() + row * stride_; }
  View<T> view(std::size_t offset = 0) const {
    return {data_ ? data_.get() + offset : nullptr, stride_};
  }
  std::size_t stride() const { return stride_; }
  std::size_t bytes() const { return capacity_ * stride_ * sizeof(T); }
  void prefetch(int begin, int end) const {
    for (T *at = (*this)[begin]; at < (*this)[end]; at += 64 / sizeof(T))
      __builtin_prefetch(at, 1, 2);
  }
  void clear(int row) { std::fill_n((*this)[row], stride_, T{}); }
  void scale(std::size_t rows, double factor) {
    std::for_each((*this)[0], (*this)[rows], [=](T &value) { value = T(value * factor); });
  }
  void swap_rows(int a, int b) { std::swap_ranges((*this)[a], (*this)[a] + stride_, (*this)[b]); }

private:
  struct Free {
    void operator()(T *memory) const { std::free(memory); }
  };
  std::unique_ptr<T, Free> data_;
  std::size_t stride_, capacity_ = 0;
};

// Calls swap(a, b) on `count` rows until row i holds what row order[i] held.
template <class Swap>
void permute_rows(const std::vector<int> &order, int count, const Swap &swap) {
  std::vector<int> place(count), holder(count); // where an old row is, and which old row is here
  std::iota(place.begin(), place.end(), 0);
  std::iota(holder.begin(), holder.end(), 0);
  for (int row = 0; row < int(order.size()); ++row) {
    const int from = place[order[row]];
    if (from == row) continue;
    swap(row, from);
    place[holder[row]] = from;
    holder[from] = holder[row];
  }
}

} // namespace gld
