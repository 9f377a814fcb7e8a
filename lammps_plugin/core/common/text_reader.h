// The rules that all model files share: words, comments, numbers, and the r grid of a pair table.
// pygld/_io reads the same grammar, rule for rule.
#pragma once

#include "text.h"

#include <cstdio>
#include <memory>
#include <stdexcept>
#include <vector>

namespace gld {

constexpr double grid_tolerance = 0.01; // how far a t or r may be off its node, in grid spacings
constexpr int max_nodes = 10000;

// Takes a file line by line, so that nothing is stored beyond the limits. All faults throw
// std::runtime_error with the file's name and the line.
class TextReader {
public:
  std::vector<std::string> words; // of the present line, in lower case; empty at the file's end
  long line = 0;
  // The N of a comment "# N rows follow" just before this line, or 0. It reveals a section that was
  // cut between two rows.
  int promised_rows = 0;

  // `kind` is what messages call the file.
  TextReader(std::string kind, std::string path);

  // Goes to the next line that has words.
  void next();
  // In a section with such a comment, a row must end with a line break.
  void require_line_break() const;
  // At the end of the section `name`, for which a comment has promised `expected` rows.
  void check_row_count(const std::string &name, int rows, int expected) const;
  // At the file's end: a warning if it counts its rows, as pygld's files do, but lacks their last
  // comment "# end". It was then cut between two sections, by accident or by an edit.
  std::string doubt_of_end() const;
  // `name` is the format's first word, and `hint` is added to the message if that is missing.
  // Returns the file's version, which is 1 to `newest`.
  int read_signature(const std::string &name, int newest, const char *hint);

  double number(std::size_t index) const;
  std::string unit_style(std::size_t index) const;
  std::string quoted(std::size_t index) const;

  template <class... Parts> [[noreturn]] void fail(const Parts &...parts) const {
    throw std::runtime_error(text(kind_, " ", path_, ", line ", line ? line : 1, ": ", parts...));
  }

private:
  bool read_line(std::string &content);
  [[noreturn]] void unreadable() const;

  std::string kind_, path_;
  std::unique_ptr<std::FILE, int (*)(std::FILE *)> file_;
  bool line_break_ = false, lacks_end_ = false;
};

// Collects the distances of a pair table, which must be uniform.
class RadialGrid {
public:
  std::vector<double> r;

  void add(const TextReader &reader, double distance);
  void check_complete(TextReader &reader) const;

private:
  std::vector<long> lines_;
};

} // namespace gld
