// The displacement history and the noise of each particle, and how that moves between ranks and
// restart files.
#pragma once

#include "core/common/particle_array.h"
#include "frequency_grid.h"

namespace gld::tabulated {

template <class Real> class HistoryBuffer {
public:
  ParticleArray<NoiseKey> key{1}; // while a key is fresh, `re` and `im` are out of date
  // Displacements over dt, in a ring whose lags rise from the slot `newest` on. Lag 0 is the
  // present velocity. Lag 1 waits in `latest` until the next step begins, because neighbours still
  // read the velocity in its slot while it is computed.
  ParticleArray<Real> history, latest{4};
  ParticleArray<Real> re, im;        // the white noise; see noise_spectrum.h
  ParticleArray<Real> coordination;  // when the spectral bounds were last estimated
  ParticleArray<Real> window_forces; // [step][x, y, z, a gap]: the random forces of the window
  int newest = 0;

  HistoryBuffer(int lags, int white_blocks, bool paired, int window)
      : history(blocks_for(lags) * block_size), re(white_blocks * block_size),
        im(paired ? re.stride() : 0), coordination(paired ? 4 : 0),
        window_forces(window > 1 ? 4 * window : 0), lags_(lags), window_(window > 1 ? window : 0),
        ring_(blocks_for(lags) * lanes) {}

  int count() const { return count_; }
  int ring() const { return ring_; }
  static int offset(int slot) { return slot / lanes * block_size + slot % lanes; }

  void reserve(int rows) {
    each_array(*this, [&](auto &array) { array.reserve(rows); });
  }

  // A record: ID, birth, coordination (4), then 3 numbers for each lag from 1 on and for each step
  // of the window.
  int record_size() const { return 6 + 3 * (lags_ - 1) + 3 * window_; }

  void write_record(int row, double *record) const {
    std::fill_n(record, record_size(), 0.0);
    record[0] = double(key[row]->id);
    record[1] = key[row]->birth;
    each_stored(row, true, [&](const Real &value, int index) { record[index] = value; });
  }

  int add_record(const double *record, bool with_window) {
    const int row = add({std::int64_t(record[0]), std::uint32_t(record[1]), true});
    each_stored(row, with_window, [&](Real &value, int index) { value = Real(record[index]); });
    return row;
  }

  // A particle with an empty history. Its impossible coordination forces new spectral bounds.
  int add(NoiseKey noise_key) {
    reserve(count_ + 1);
    each_array(*this, [&](auto &array) { array.clear(count_); });
    *key[count_] = noise_key;
    if (coordination.stride()) coordination[count_][0] = Real(-1e9);
    return count_++;
  }

  // Row i becomes what row order[i] was. Rows that are not named are dropped.
  void arrange(const std::vector<int> &order) {
    permute_rows(order, count_, [&](int a, int b) {
      each_array(*this, [&](auto &array) { array.swap_rows(a, b); });
    });
    count_ = int(order.size());
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    each_array(*this, [&](const auto &array) { total += array.bytes(); });
    return total;
  }

private:
  template <class Self, class Act> static void each_array(Self &self, const Act &act) {
    act(self.key);
    for (auto *array :
         {&self.history, &self.latest, &self.re, &self.im, &self.coordination, &self.window_forces})
      act(*array);
  }

  // act(value, its index in the record). Between steps, `newest` is the slot of lag 1.
  template <class Act> void each_stored(int row, bool with_window, const Act &act) const {
    for (std::size_t i = 0; i < coordination.stride(); ++i) act(coordination[row][i], int(2 + i));
    int index = 6;
    for (int lag = 1; lag < lags_; ++lag) {
      Real *slot = history[row] + offset((newest + lag - 1) % ring_);
      for (int d = 0; d < 3; ++d) act(lag == 1 ? latest[row][d] : slot[d * lanes], index++);
    }
    for (int step = 0; with_window && step < window_; ++step)
      for (int d = 0; d < 3; ++d) act(window_forces[row][4 * step + d], index++);
  }

  int lags_, window_, ring_, count_ = 0;
};

} // namespace gld::tabulated
