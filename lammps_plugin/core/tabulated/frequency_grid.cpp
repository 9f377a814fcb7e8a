#include "frequency_grid.h"

#include <algorithm>
#include <cmath>

namespace gld::tabulated {

FrequencyGrid::FrequencyGrid(int blocks) : count_(blocks * lanes), cos_(2 * length()) {
  for (int j = 0; j < 2 * length(); ++j) cos_[j] = std::cos(M_PI * j / length());
  // Exact zeros: products of rounding errors would be denormal, and slow, in single precision.
  cos_[length() / 2] = cos_[3 * length() / 2] = 0;
}

double FrequencyGrid::cos(int k, int step) const {
  return cos_[wrap(2 * std::int64_t(k) * step, 2 * length())];
}

double FrequencyGrid::sin(int k, int step) const {
  return cos_[wrap(2 * std::int64_t(k) * step - length() / 2, 2 * length())];
}

std::vector<double> FrequencyGrid::cosine_sums(const std::vector<double> &terms,
                                               bool between) const {
  std::vector<double> sums(count_);
  const int period = 2 * length();
  for (int k = 0; k < count_; ++k) {
    double sum = 0;
    int phase = 0;
    for (const double term : terms) {
      sum += term * cos_[phase];
      phase += 2 * k + between;
      if (phase >= period) phase -= period;
    }
    sums[k] = sum;
  }
  return sums;
}

std::vector<double> FrequencyGrid::spectrum(const std::vector<double> &kernel, bool between) const {
  auto sums = cosine_sums(kernel, between);
  for (double &sum : sums) sum *= 2;
  return sums;
}

std::vector<double> FrequencyGrid::root_filter(const std::vector<double> &spectrum) const {
  std::vector<double> terms(count_);
  for (int k = 0; k < count_; ++k) terms[k] = weight(k) * std::sqrt(std::max(spectrum[k], 0.0));
  return cosine_sums(terms, false);
}

double FrequencyGrid::filter_error(const std::vector<double> &kernel) const {
  auto taps = root_filter(spectrum(kernel));
  // The last tap has no mirror image, and half a spacing off the grid its phase is imaginary.
  const double unpaired = taps.back();
  taps.front() /= 2;
  taps.back() = 0;
  const auto amplitude = spectrum(taps, true), wanted = spectrum(kernel, true);
  double error = 0, size = 0;
  for (int k = 0; k + 1 < count_; ++k) {
    const double power = std::max(wanted[k], 0.0);
    error += std::abs(amplitude[k] * amplitude[k] + unpaired * unpaired - power);
    size += std::abs(wanted[k]);
  }
  return size > 0 ? error / size / 2 : 0; // it rises and falls as sin^2 between grid points
}

FrequencyGrid choose_grid(const KernelTable &kernel, int window, double &error) {
  // An isolated particle, and the two modes of the closest pair along its axis.
  std::vector<std::vector<double>> modes{kernel.discrete_self()};
  if (kernel.nodes) {
    const auto pair = kernel.discrete_pair(0, 0), self = kernel.discrete_pair(0, 1);
    for (const int sign : {-1, 1}) {
      modes.push_back(modes[0]);
      for (int m = 0; m < kernel.lags; ++m) modes.back()[m] += self[m] + sign * pair[m];
    }
  }
  const int least = blocks_for(kernel.lags + 1 + window / 2);
  for (int blocks = least;; blocks += (blocks + 1) / 2) {
    FrequencyGrid grid(blocks);
    error = grid.filter_error(modes[0]);
    // Few particles are ever that close, so a pair may be five times as far off.
    for (std::size_t i = 1; i < modes.size(); ++i)
      error = std::max(error, grid.filter_error(modes[i]) / 5);
    if (error <= filter_goal || blocks >= 4 * least) return grid;
  }
}

} // namespace gld::tabulated
