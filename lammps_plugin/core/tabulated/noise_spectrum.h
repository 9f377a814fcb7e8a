// The white noise W of the L steps around a centre c: W_{c+s} for s = -L/2 + 1 .. L/2.
//
// With pair memory, the rows hold its transform re + i im = (-1)^k sum of W_{c+s} exp(-i omega_k
// s). That slides with one new and one old number a step. For a self kernel alone they hold W
// itself, in a ring. Either can be made anew from the generator, so neither is ever sent or stored.
#pragma once

#include "frequency_grid.h"
#include "history_buffer.h"

#include <utility>

namespace gld::tabulated {

template <class Real> class NoiseSpectrum {
public:
  NoiseSpectrum(const FrequencyGrid &grid, const SimdKernels<Real> &simd, HistoryBuffer<Real> &rows,
                std::uint32_t seed, int dimension)
      : simd_(simd), particles_(rows), seed_(seed), dimension_(dimension), blocks_(grid.blocks()),
        length_(grid.length()), phases_(2 * grid.count(), max_slide + 1) {
    for (int steps = 0; steps <= max_slide; ++steps)
      for (int k = 0; k < grid.count(); ++k) {
        Real *phase = phases_[steps] + k / lanes * 2 * lanes + k % lanes;
        phase[0] = Real(grid.cos(k, steps));
        phase[lanes] = Real(grid.sin(k, steps));
      }
  }

  // To be followed by `update` for every chunk.
  void move_to(std::int64_t centre) {
    // Sliding adds up round-off, so the transform is made anew on steps that depend on the clock
    // alone.
    const int period = 8 * length_;
    anew_ = !started_ || (sliding() && wrap(centre_, period) + (centre - centre_) >= period);
    steps_ = started_ ? int(centre - centre_) : 0;
    started_ = true;
    centre_ = centre;
  }

  void update(int begin, int end) const {
    bool anew = anew_;
    for (int row = begin; row < end; ++row)
      anew |= std::exchange(particles_.key[row]->fresh, false);
    const std::int64_t stop = centre_ + length_ / 2 + 1;
    if (sliding())
      slide(stop - (anew ? length_ : steps_), stop, anew, begin, end);
    else
      for (auto step = stop - (anew ? length_ : steps_); step < stop; ++step)
        push(step, begin, end);
  }

  // The slot of the ring that holds the oldest number.
  int oldest_slot() const { return wrap(centre_ - length_ / 2 + 1, length_ + 2); }

private:
  static constexpr int per_step = 3 * chunk_rows;

  bool sliding() const { return particles_.im.stride() > 0; }

  void draw(std::int64_t step, int begin, int end, float *out) const {
    simd_.white_noise(particles_.key[begin], end - begin, seed_, step, 0, out);
    if (dimension_ == 2) std::fill_n(out + 2 * chunk_rows, chunk_rows, 0.f);
  }

  void push(std::int64_t step, int begin, int end) const {
    alignas(64) float fresh[per_step];
    draw(step, begin, end, fresh);
    const int offset = particles_.offset(wrap(step, length_ + 2));
    for (int row = begin; row < end; ++row)
      for (int d = 0; d < 3; ++d)
        particles_.re[row][offset + d * lanes] = fresh[d * chunk_rows + row - begin];
  }

  void slide(std::int64_t step, std::int64_t stop, bool anew, int begin, int end) const {
    for (int row = begin; anew && row < end; ++row) {
      particles_.re.clear(row);
      particles_.im.clear(row);
    }
    const SlidingTransform<Real> op{particles_.re.view(), particles_.im.view(), blocks_,
                                    phases_[0]};
    alignas(64) float fresh[per_step], old[per_step] = {};
    alignas(64) Real increments[max_slide * per_step];
    while (step < stop) {
      int count = 0;
      for (; count < max_slide && step < stop; ++count, ++step) {
        draw(step, begin, end, fresh);
        if (!anew) draw(step - length_, begin, end, old);
        for (int i = 0; i < per_step; ++i)
          increments[count * per_step + i] = Real(fresh[i]) - Real(old[i]);
      }
      simd_.slide(op, increments, count, begin, end);
    }
  }

  const SimdKernels<Real> &simd_;
  HistoryBuffer<Real> &particles_;
  std::uint32_t seed_;
  int dimension_, blocks_, length_;
  ParticleArray<Real> phases_;
  std::int64_t centre_ = 0;
  int steps_ = 0;
  bool started_ = false, anew_ = true;
};

} // namespace gld::tabulated
