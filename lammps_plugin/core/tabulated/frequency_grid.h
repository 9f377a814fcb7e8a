// The frequencies on which the noise is made.
#pragma once

#include "kernel_table.h"
#include "simd_kernels.h"

#include <array>
#include <cstdint>

namespace gld::tabulated {

using Lanes = std::array<double, lanes>;

inline int blocks_for(int count) { return (count + lanes - 1) / lanes; }

// The remainder that is never negative.
inline int wrap(std::int64_t value, int period) { return int((value % period + period) % period); }

// The frequencies omega_k = 2 pi k / L, k = 0 .. L/2, of a circular filter of even length L.
class FrequencyGrid {
public:
  explicit FrequencyGrid(int blocks);

  int blocks() const { return count_ / lanes; }
  int count() const { return count_; }
  int length() const { return 2 * (count_ - 1); }
  double cos(int k, int step) const;
  double sin(int k, int step) const;
  // The share of frequency k in the inverse transform of a real series.
  double weight(int k) const { return (k == 0 || k == count_ - 1 ? 1.0 : 2.0) / length(); }

  // 2 K_0 + 2 sum of K_m cos(m omega), on the grid or, with `between`, half a spacing above.
  std::vector<double> spectrum(const std::vector<double> &kernel, bool between = false) const;
  // The taps A_0 .. A_{L/2} of the even filter whose spectrum is the root of the clipped one given.
  std::vector<double> root_filter(const std::vector<double> &spectrum) const;
  // The noise has the kernel's spectrum on the grid. This is its mean relative error between.
  double filter_error(const std::vector<double> &kernel) const;

private:
  std::vector<double> cosine_sums(const std::vector<double> &terms, bool between) const;

  int count_;
  std::vector<double> cos_; // of pi j / L, over one period
};

// The smallest grid that holds the lags and the window, made finer if the spectrum is too rough.
// `error` is set to the filter error that remains.
FrequencyGrid choose_grid(const KernelTable &kernel, int window, double &error);

// The filter error is about the error that it causes in the VACF, relative to C(0).
constexpr double filter_goal = 0.002, filter_limit = 0.01;

} // namespace gld::tabulated
