#include "kernel_file.h"

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <sstream>
#include <stdexcept>

namespace gld {
namespace {

constexpr std::size_t max_line = 65536;
constexpr double grid_tolerance = 0.01; // in grid spacings
using Words = std::vector<std::string>;

Words split(const std::string &text) {
  constexpr const char *blank = " \t\n\r\v\f";
  Words words;
  for (auto begin = text.find_first_not_of(blank); begin != std::string::npos;) {
    const auto end = text.find_first_of(blank, begin);
    words.push_back(text.substr(begin, end - begin));
    begin = text.find_first_not_of(blank, end);
  }
  return words;
}

std::string quoted(std::string word) {
  word = word.substr(0, 40);
  for (char &c : word)
    if (c < ' ' || c > '~') c = '?';
  return "'" + word + "'";
}

// Takes a file line by line, so that nothing is stored beyond the limits.
class Parser {
public:
  explicit Parser(std::string name) : name_(std::move(name)) {}

  void take(std::string text) {
    ++line_;
    if (text.size() > max_line)
      fail("the line is longer than ", max_line, " bytes; this is no kernel file");
    if (text.find('\0') != std::string::npos)
      fail("the file is binary or UTF-16; save it as UTF-8 text");
    const bool complete = text.back() == '\n';
    if (line_ == 1 && text.compare(0, 3, "\xef\xbb\xbf") == 0) text.erase(0, 3);
    for (char &c : text)
      if (c >= 'A' && c <= 'Z') c += 'a' - 'A';
    const auto hash = text.find('#');
    const Words words = split(text.substr(0, hash));
    if (words.empty()) {
      if (hash != std::string::npos) comment(split(text.substr(hash + 1)));
    } else if (section_.empty()) {
      signature(words);
    } else if (words[0] == "self" || words[0] == "pair") {
      open_section(words);
    } else if (section_ == "header") {
      setting(words);
    } else {
      if (promised_ && !complete) fail("the file is truncated inside this row; copy it again");
      section_ == "self" ? self_row(words) : pair_row(words);
      ++rows_;
    }
  }

  KernelTable finish() {
    if (!in_table()) fail("the file ends before its 'self' section; it is empty or truncated");
    close_section();
    if (r_.empty()) return table_;
    if (r_.back() == 0) fail("the last r is the cutoff and must be positive");
    table_.nodes = int(r_.size());
    table_.r_first = r_.front();
    table_.cutoff = r_.back();
    const double spacing = (r_.back() - r_.front()) / std::max(table_.nodes - 1, 1);
    for (int node = 0; node < table_.nodes; ++node) {
      line_ = node_lines_[node];
      if (std::abs(r_[node] - r_.front() - node * spacing) > grid_tolerance * spacing)
        fail("r = ", r_[node], " drifts off the grid; r must be uniform");
    }
    return std::move(table_);
  }

private:
  template <class... Parts> [[noreturn]] void fail(const Parts &...parts) const {
    std::ostringstream message;
    message << "kernel file " << name_ << ", line " << std::max(line_, 1L) << ": ";
    (message << ... << parts);
    throw std::runtime_error(message.str());
  }

  bool in_table() const { return section_ == "self" || section_ == "pair"; }

  double number(const std::string &word) const {
    char *end = nullptr;
    const double value = std::strtod(word.c_str(), &end);
    if (word.find_first_not_of("0123456789+-.e") != std::string::npos || *end ||
        !std::isfinite(value))
      fail(quoted(word), " is not a finite number");
    return value;
  }

  // "# N rows follow" at the head of a section reveals a file that was cut between two rows.
  void comment(const Words &words) {
    if (in_table() && !rows_ && words.size() == 3 && words[1] == "rows" && words[2] == "follow" &&
        words[0].size() <= 9 && words[0].find_first_not_of("0123456789") == std::string::npos)
      promised_ = std::stoi(words[0]);
  }

  void signature(const Words &words) {
    if (words[0] != "gld-kernel" || words.size() != 2)
      fail("expected 'gld-kernel 1'; for a table of fix gle/pair use 'pygld convert'");
    if (words[1] != "1")
      fail("unknown format version ", quoted(words[1]), "; this release reads version 1");
    section_ = "header";
  }

  void setting(const Words &words) {
    static const Words styles{"lj", "real", "metal", "si", "cgs", "electron", "micro", "nano"};
    if (words.size() == 2 && words[0] == "units" && table_.units.empty()) {
      if (!std::count(styles.begin(), styles.end(), words[1]))
        fail("unknown units ", quoted(words[1]), "; name a LAMMPS unit style");
      table_.units = words[1];
    } else if (words.size() == 2 && words[0] == "dt" && table_.dt == 0) {
      table_.dt = number(words[1]);
      if (table_.dt <= 0) fail("dt must be positive");
    } else {
      fail("expected 'units STYLE' and 'dt NUMBER', once each, and then 'self'");
    }
  }

  void open_section(const Words &words) {
    if (words.size() > 1)
      fail("kernels per atom type are not supported; write '", words[0], "' alone");
    if (section_ != (words[0] == "self" ? "header" : "self"))
      fail("expected one 'self' section and then at most one 'pair' section");
    if (table_.units.empty() || table_.dt == 0) fail("'units' and 'dt' must stand before 'self'");
    if (section_ == "self") close_section();
    section_ = words[0];
    rows_ = promised_ = 0;
  }

  void close_section() const {
    if (!rows_) fail("the '", section_, "' section has no rows; the file is truncated");
    if (rows_ < promised_)
      fail("the '", section_, "' section is truncated: ", rows_, " of ", promised_,
           " rows; if you shortened it on purpose, delete its comment 'rows follow'");
    if (rows_ % table_.lags)
      fail("the last r has ", rows_ % table_.lags, " of ", table_.lags,
           " lags; the file is truncated or its grid is ragged");
  }

  void check_time(double t, int lag) const {
    if (std::abs(t - lag * table_.dt) > grid_tolerance * table_.dt)
      fail("t = ", t, " where ", lag * table_.dt, " is due; ",
           "t must rise from 0 in steps of dt, over the same lags for 'self' and every r");
  }

  void self_row(const Words &words) {
    if (words.size() != 2) fail("expected the 2 columns 't Ks', found ", words.size());
    if (rows_ == max_lags)
      fail("more than ", max_lags, " lags; use a larger dt or a shorter memory");
    const double t = number(words[0]), value = number(words[1]);
    check_time(t, rows_);
    table_.self.push_back(value);
    ++table_.lags;
  }

  void pair_row(const Words &words) {
    const int columns = int(words.size()) - 2;
    if (rows_ ? columns != table_.columns : columns != 2 && columns != 4)
      fail("expected the same columns 'r t Kp_par dKs_par [Kp_perp dKs_perp]' in each row");
    if (rows_ == max_pair_rows) fail("more than ", max_pair_rows, " pair rows; use a coarser grid");
    table_.columns = columns;
    const double r = number(words[0]), t = number(words[1]);
    for (int column = 0; column < columns; ++column)
      table_.pair.push_back(number(words[2 + column]));
    const int lag = rows_ % table_.lags;
    check_time(t, lag);
    if (lag == 0)
      add_node(r);
    else if (r != r_.back())
      fail("r changes after ", lag, " of ", table_.lags, " lags; the grid is ragged");
  }

  void add_node(double r) {
    if (r_.size() == max_nodes) fail("more than ", max_nodes, " r nodes; use a coarser grid");
    if (r < 0 || (!r_.empty() && r <= r_.back()))
      fail("r = ", r, " is out of order; r must rise from a distance of 0 or more");
    if (r_.size() > 1) {
      const double spacing = r_[1] - r_[0];
      if (std::abs(r - r_.back() - spacing) > grid_tolerance * spacing)
        fail("r = ", r, " breaks the grid's spacing ", spacing, "; r must be uniform");
    }
    r_.push_back(r);
    node_lines_.push_back(line_);
  }

  std::string name_;
  std::string section_; // then "header", "self" and "pair"
  long line_ = 0;
  int rows_ = 0, promised_ = 0; // of this section
  KernelTable table_;
  std::vector<double> r_;
  std::vector<long> node_lines_;
};

} // namespace

KernelTable read_kernel(const std::string &path) {
  const auto unreadable = [&] {
    return std::runtime_error("cannot read kernel file " + path + ": " + std::strerror(errno));
  };
  const auto close = [](std::FILE *stream) { std::fclose(stream); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "rb"), close);
  if (!file) throw unreadable();
  Parser parser(path);
  std::string line;
  for (int c; (c = std::getc(file.get())) != EOF;) {
    line.push_back(char(c));
    if (c == '\n' || line.size() > max_line) {
      parser.take(line);
      line.clear();
    }
  }
  if (std::ferror(file.get())) throw unreadable();
  if (!line.empty()) parser.take(line);
  return parser.finish();
}

} // namespace gld
