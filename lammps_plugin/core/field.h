// Storage with the same number of values for each row.
#pragma once

#include "sweeps.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gld {

using Lanes = std::array<double, lanes>;

inline int blocks_for(int count) { return (count + lanes - 1) / lanes; }

// The remainder that is never negative.
inline int wrap(std::int64_t value, int period) { return int((value % period + period) % period); }

// Starts on a cache line. Rows that are added hold zeros or the finite values of an earlier use.
template <class T> class Field {
public:
  explicit Field(std::size_t stride = block_size, std::size_t rows = 0) : stride_(stride) {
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
  View<T> view(int block = 0) const {
    return {data_ ? data_.get() + block * block_size : nullptr, stride_};
  }
  std::size_t stride() const { return stride_; }
  std::size_t bytes() const { return capacity_ * stride_ * sizeof(T); }
  void clear(int row) { std::fill_n((*this)[row], stride_, T{}); }
  void swap_rows(int a, int b) { std::swap_ranges((*this)[a], (*this)[a] + stride_, (*this)[b]); }

private:
  struct Free {
    void operator()(T *memory) const { std::free(memory); }
  };
  std::unique_ptr<T, Free> data_;
  std::size_t stride_, capacity_ = 0;
};

} // namespace gld
