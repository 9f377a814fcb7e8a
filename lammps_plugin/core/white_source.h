// The white noise W of the L steps around a centre c: W_{c+s} for s = -L/2 + 1 .. L/2.
//
// With pair memory, the rows hold its transform re + i im = (-1)^k sum of W_{c+s} exp(-i omega_k
// s). That slides with one new and one old number a step. For a self kernel alone they hold W
// itself, in a ring. Either can be made anew from the generator, so neither is ever sent or stored.
#pragma once

#include "frequency_grid.h"
#include "rows.h"

namespace gld {

template <class Real> class WhiteSource {
public:
  WhiteSource(const FrequencyGrid &grid, const Sweeps<Real> &sweeps, Rows<Real> &rows,
              std::uint32_t seed, int dimension)
      : sweeps_(sweeps), rows_(rows), seed_(seed), dimension_(dimension), blocks_(grid.blocks()),
        length_(grid.length()), turns_(2 * grid.count(), max_slide + 1) {
    for (int steps = 0; steps <= max_slide; ++steps)
      for (int k = 0; k < grid.count(); ++k) {
        Real *turn = turns_[steps] + k / lanes * 2 * lanes + k % lanes;
        turn[0] = Real(grid.cos(k, steps));
        turn[lanes] = Real(grid.sin(k, steps));
      }
  }

  // To be followed by `update` for every chunk.
  void move_to(std::int64_t centre) {
    // Round-off is swept out on steps that depend on the clock alone.
    const int period = 8 * length_;
    anew_ = !started_ || (sliding() && wrap(centre_, period) + (centre - centre_) >= period);
    steps_ = started_ ? int(centre - centre_) : 0;
    started_ = true;
    centre_ = centre;
  }

  void update(int begin, int end) const {
    NoiseKeys keys{};
    bool anew = anew_;
    for (int row = begin; row < end; ++row) {
      auto &identity = *rows_.identity[row];
      keys.id_low[row - begin] = std::uint32_t(identity.id);
      keys.id_high[row - begin] = std::uint32_t(identity.id >> 32);
      keys.birth[row - begin] = identity.birth;
      anew |= identity.stale;
      identity.stale = false;
    }
    const std::int64_t stop = centre_ + length_ / 2 + 1;
    if (sliding())
      slide(keys, stop - (anew ? length_ : steps_), stop, anew, begin, end);
    else
      for (auto step = stop - (anew ? length_ : steps_); step < stop; ++step)
        push(keys, step, begin, end);
  }

  // The slot of the ring that holds the oldest number.
  int oldest_slot() const { return wrap(centre_ - length_ / 2 + 1, length_ + 2); }

private:
  static constexpr int per_step = 3 * chunk_rows;

  bool sliding() const { return rows_.im.stride() > 0; }

  void draw(const NoiseKeys &keys, std::int64_t step, float *out) const {
    sweeps_.white_noise(keys, seed_, step, out);
    if (dimension_ == 2) std::fill_n(out + 2 * chunk_rows, chunk_rows, 0.f);
  }

  void push(const NoiseKeys &keys, std::int64_t step, int begin, int end) const {
    alignas(64) float fresh[per_step];
    draw(keys, step, fresh);
    const int offset = rows_.offset(wrap(step, length_ + 2));
    for (int row = begin; row < end; ++row)
      for (int d = 0; d < 3; ++d)
        rows_.re[row][offset + d * lanes] = fresh[d * chunk_rows + row - begin];
  }

  void slide(const NoiseKeys &keys, std::int64_t step, std::int64_t stop, bool anew, int begin,
             int end) const {
    for (int row = begin; anew && row < end; ++row) {
      rows_.re.clear(row);
      rows_.im.clear(row);
    }
    const Slide<Real> op{rows_.re.view(), rows_.im.view(), blocks_, turns_[0]};
    alignas(64) float fresh[per_step], old[per_step] = {};
    alignas(64) Real kicks[max_slide * per_step];
    while (step < stop) {
      int count = 0;
      for (; count < max_slide && step < stop; ++count, ++step) {
        draw(keys, step, fresh);
        if (!anew) draw(keys, step - length_, old);
        for (int i = 0; i < per_step; ++i)
          kicks[count * per_step + i] = Real(fresh[i]) - Real(old[i]);
      }
      sweeps_.slide(op, kicks, count, begin, end);
    }
  }

  const Sweeps<Real> &sweeps_;
  Rows<Real> &rows_;
  std::uint32_t seed_;
  int dimension_, blocks_, length_;
  Field<Real> turns_;
  std::int64_t centre_ = 0;
  int steps_ = 0;
  bool started_ = false, anew_ = true;
};

} // namespace gld
