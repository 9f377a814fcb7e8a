// What the bath remembers of each particle, and how that moves between ranks and restart files.
#pragma once

#include "field.h"

#include <numeric>
#include <vector>

namespace gld {

template <class Real> class Rows {
public:
  // A particle keeps the key of its noise when atoms are renumbered. `birth` tells it from an
  // earlier particle with the same ID.
  struct Identity {
    std::int64_t id;
    std::uint32_t birth;
    bool stale; // `re` and `im` must be made anew from the generator
  };

  Field<Identity> identity{1};
  // Displacements over dt, in a ring whose lags rise from the slot `newest` on. Lag 0 is the
  // present velocity. Lag 1 waits in `latest` until the next step begins, because neighbours still
  // read the velocity in its slot while it is computed.
  Field<Real> history, latest{4};
  Field<Real> re, im; // the white noise; see white_source.h
  Field<Real> load;   // at the last survey
  Field<Real> ahead;  // [step][x, y, z, a gap]: the random forces of the window
  int newest = 0;

  Rows(int lags, int white_blocks, bool paired, int window)
      : history(blocks_for(lags) * block_size), re(white_blocks * block_size),
        im(paired ? re.stride() : 0), load(paired ? 4 : 0), ahead(window > 1 ? 4 * window : 0),
        lags_(lags), window_(window > 1 ? window : 0), ring_(blocks_for(lags) * lanes) {}

  int count() const { return count_; }
  int ring() const { return ring_; }
  static int offset(int slot) { return slot / lanes * block_size + slot % lanes; }

  void reserve(int rows) {
    each_field(*this, [&](auto &field) { field.reserve(rows); });
  }

  // A record: ID, birth, load (4), lags 1 .. lags - 1 (3 each), the window's forces (3 a step).
  int record_size() const { return 6 + 3 * (lags_ - 1) + 3 * window_; }

  void write_record(int row, double *record) const {
    std::fill_n(record, record_size(), 0.0);
    record[0] = double(identity[row]->id);
    record[1] = identity[row]->birth;
    each_stored(row, true, [&](const Real &value, int index) { record[index] = value; });
  }

  int add_record(const double *record, bool with_window) {
    const int row = add(std::int64_t(record[0]), std::uint32_t(record[1]));
    each_stored(row, with_window, [&](Real &value, int index) { value = Real(record[index]); });
    return row;
  }

  // A particle with an empty history. Its load is none that a survey has seen.
  int add(std::int64_t id, std::uint32_t birth) {
    reserve(count_ + 1);
    each_field(*this, [&](auto &field) { field.clear(count_); });
    *identity[count_] = {id, birth, true};
    if (load.stride()) load[count_][0] = Real(-1e9);
    return count_++;
  }

  // Row i becomes what row order[i] was. Rows that are not named are dropped.
  void arrange(const std::vector<int> &order) {
    std::vector<int> place(count_), holder(count_);
    std::iota(place.begin(), place.end(), 0);
    std::iota(holder.begin(), holder.end(), 0);
    count_ = int(order.size());
    for (int row = 0; row < count_; ++row) {
      const int from = place[order[row]];
      if (from == row) continue;
      each_field(*this, [&](auto &field) { field.swap_rows(row, from); });
      place[holder[row]] = from;
      holder[from] = holder[row];
    }
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    each_field(*this, [&](const auto &field) { total += field.bytes(); });
    return total;
  }

private:
  template <class Self, class Act> static void each_field(Self &self, const Act &act) {
    act(self.identity);
    for (auto *field : {&self.history, &self.latest, &self.re, &self.im, &self.load, &self.ahead})
      act(*field);
  }

  // act(value, its index in the record). Between steps, `newest` is the slot of lag 1.
  template <class Act> void each_stored(int row, bool with_window, const Act &act) const {
    for (std::size_t i = 0; i < load.stride(); ++i) act(load[row][i], int(2 + i));
    int index = 6;
    for (int lag = 1; lag < lags_; ++lag) {
      Real *slot = history[row] + offset((newest + lag - 1) % ring_);
      for (int d = 0; d < 3; ++d) act(lag == 1 ? latest[row][d] : slot[d * lanes], index++);
    }
    for (int step = 0; with_window && step < window_; ++step)
      for (int d = 0; d < 3; ++d) act(ahead[row][4 * step + d], index++);
  }

  int lags_, window_, ring_, count_ = 0;
};

} // namespace gld
