// The kernel file; docs/fix_gld.md has its format.
#include "kernel_table.h"

#include "core/common/text_reader.h"

#include <cmath>

namespace gld::tabulated {
namespace {

class KernelReader : TextReader {
public:
  explicit KernelReader(const std::string &path) : TextReader("kernel file", path) {}

  KernelTable read() {
    read_signature("gld-kernel", 1, "for a table of fix gle/pair use 'pygld convert'");
    for (; in_section(); next()) read_setting();
    if (words.empty()) fail("the file ends before its 'self' section; it is empty or truncated");
    check_title("self");
    read_section("self", &KernelReader::self_row, "pair");
    if (words.empty()) {
      table_.warning = doubt_of_end();
      return table_;
    }
    read_section("pair", &KernelReader::pair_row, "");
    grid_.check_complete(*this);
    table_.nodes = int(grid_.r.size());
    table_.r_first = grid_.r.front();
    table_.cutoff = grid_.r.back();
    return std::move(table_);
  }

private:
  bool in_section() const { return !words.empty() && words[0] != "self" && words[0] != "pair"; }

  void read_setting() {
    if (words.size() == 2 && words[0] == "units" && table_.units.empty()) {
      table_.units = unit_style(1);
    } else if (words.size() == 2 && words[0] == "dt" && table_.dt == 0) {
      table_.dt = number(1);
      if (table_.dt <= 0) fail("dt must be positive");
    } else {
      fail("expected 'units STYLE' and 'dt NUMBER', once each, and then 'self'");
    }
  }

  void check_title(const char *expected) const {
    if (words.size() > 1)
      fail("kernels per atom type are not supported; write '", words[0], "' alone");
    if (words[0] != expected)
      fail("expected one 'self' section and then at most one 'pair' section");
    if (table_.units.empty() || table_.dt == 0) fail("'units' and 'dt' must stand before 'self'");
  }

  void read_section(const char *name, void (KernelReader::*read_row)(int), const char *following) {
    next();
    const int expected = promised_rows;
    int rows = 0;
    for (; in_section(); next()) {
      if (expected) require_line_break();
      (this->*read_row)(rows++);
    }
    if (!words.empty()) check_title(following);
    check_row_count(name, rows, expected);
    if (rows % table_.lags)
      fail("the last r has ", rows % table_.lags, " of ", table_.lags,
           " lags; the file is truncated or its grid is ragged");
  }

  void check_time(double t, int lag) const {
    if (std::abs(t - lag * table_.dt) > grid_tolerance * table_.dt)
      fail("t = ", t, " where ", lag * table_.dt, " is due; ",
           "t must rise from 0 in steps of dt, over the same lags for 'self' and every r");
  }

  void self_row(int row) {
    if (words.size() != 2) fail("expected the 2 columns 't Ks', found ", words.size());
    if (row == max_lags) fail("more than ", max_lags, " lags; use a larger dt or a shorter memory");
    const double t = number(0), value = number(1);
    check_time(t, row);
    table_.self.push_back(value);
    ++table_.lags;
  }

  void pair_row(int row) {
    const int columns = int(words.size()) - 2;
    if (row ? columns != table_.columns : columns != 2 && columns != 4)
      fail("expected the same columns 'r t Kp_par dKs_par [Kp_perp dKs_perp]' in each row");
    if (row == max_pair_rows) fail("more than ", max_pair_rows, " pair rows; use a coarser grid");
    table_.columns = columns;
    const double r = number(0), t = number(1);
    for (int column = 0; column < columns; ++column) table_.pair.push_back(number(2 + column));
    const int lag = row % table_.lags;
    check_time(t, lag);
    if (lag == 0)
      grid_.add(*this, r);
    else if (r != grid_.r.back())
      fail("r changes after ", lag, " of ", table_.lags, " lags; the grid is ragged");
  }

  KernelTable table_;
  RadialGrid grid_;
};

} // namespace

KernelTable read_kernel(const std::string &path) { return KernelReader(path).read(); }

} // namespace gld::tabulated
