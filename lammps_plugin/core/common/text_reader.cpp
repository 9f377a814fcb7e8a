#include "text_reader.h"

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <cstring>

namespace gld {
namespace {

constexpr std::size_t max_line = 65536;

std::vector<std::string> split(const std::string &content) {
  constexpr const char *blank = " \t\n\r\v\f";
  std::vector<std::string> words;
  for (auto begin = content.find_first_not_of(blank); begin != std::string::npos;) {
    const auto end = content.find_first_of(blank, begin);
    words.push_back(content.substr(begin, end - begin));
    begin = content.find_first_not_of(blank, end);
  }
  return words;
}

} // namespace

TextReader::TextReader(std::string kind, std::string path)
    : kind_(std::move(kind)), path_(std::move(path)),
      file_(std::fopen(path_.c_str(), "rb"), [](std::FILE *file) { return std::fclose(file); }) {
  if (!file_) unreadable();
}

void TextReader::unreadable() const {
  const std::string reason = std::strerror(errno);
  throw std::runtime_error("cannot read " + kind_ + " " + path_ + ": " + reason);
}

bool TextReader::read_line(std::string &content) {
  content.clear();
  for (int c = 0; c != '\n' && content.size() <= max_line && (c = std::getc(file_.get())) != EOF;)
    content.push_back(char(c >= 'A' && c <= 'Z' ? c + 'a' - 'A' : c));
  if (std::ferror(file_.get())) unreadable();
  if (content.empty()) return false;
  ++line;
  if (content.size() > max_line)
    fail("the line is longer than ", max_line, " bytes; this is no ", kind_);
  if (content.find('\0') != std::string::npos)
    fail("the file is binary or UTF-16; save it as UTF-8 text");
  line_break_ = content.back() == '\n';
  if (line == 1 && content.compare(0, 3, "\xef\xbb\xbf") == 0) content.erase(0, 3);
  return true;
}

void TextReader::next() {
  words.clear();
  promised_rows = 0;
  for (std::string content; words.empty() && read_line(content);) {
    const auto hash = content.find('#');
    words = split(content.substr(0, hash));
    if (!words.empty() || hash == std::string::npos) continue;
    const auto comment = split(content.substr(hash + 1));
    if (comment.size() == 3 && comment[1] == "rows" && comment[2] == "follow" &&
        comment[0].size() <= 9 && comment[0].find_first_not_of("0123456789") == std::string::npos)
      promised_rows = std::stoi(comment[0]), lacks_end_ = true;
    if (comment.size() == 1 && comment[0] == "end") lacks_end_ = false;
  }
}

void TextReader::require_line_break() const {
  if (!line_break_) fail("the file is truncated inside this row; copy it again");
}

void TextReader::check_row_count(const std::string &name, int rows, int expected) const {
  if (!rows) fail("the '", name, "' section has no rows; the file is truncated");
  if (rows < expected)
    fail("the '", name, "' section is truncated: ", rows, " of ", expected,
         " rows; if you shortened it on purpose, delete its comment 'rows follow'");
}

std::string TextReader::doubt_of_end() const {
  if (!lacks_end_) return "";
  return "the file lacks its last line, '# end', so it may be truncated; copy it again, or add "
         "that line if you shortened it on purpose";
}

int TextReader::read_signature(const std::string &name, int newest, const char *hint) {
  next();
  if (words.empty()) return 1;
  if (words[0] == name && words.size() > 2)
    fail("expected '", name, " 1' alone; lines must end with LF or CRLF, not with a bare CR");
  if (words[0] != name || words.size() != 2) fail("expected '", name, " 1'; ", hint);
  const int version = words[1].size() == 1 ? words[1][0] - '0' : 0;
  if (version < 1 || version > newest)
    fail("unknown format version ", quoted(1), "; this release reads ", newest > 1 ? "up to " : "",
         "version ", newest);
  next();
  return version;
}

double TextReader::number(std::size_t index) const {
  const std::string &word = words[index];
  char *end = nullptr;
  const double value = std::strtod(word.c_str(), &end);
  if (word.find_first_not_of("0123456789+-.e") != std::string::npos || *end ||
      !std::isfinite(value))
    fail(quoted(index), " is not a finite number");
  return value;
}

std::string TextReader::unit_style(std::size_t index) const {
  for (const char *style : {"lj", "real", "metal", "si", "cgs", "electron", "micro", "nano"})
    if (words[index] == style) return style;
  fail("unknown units ", quoted(index), "; name a LAMMPS unit style");
}

std::string TextReader::quoted(std::size_t index) const {
  std::string word = words[index].substr(0, 40);
  for (char &c : word)
    if (c < ' ' || c > '~') c = '?';
  return "'" + word + "'";
}

void RadialGrid::add(const TextReader &reader, double distance) {
  if (r.size() == max_nodes) reader.fail("more than ", max_nodes, " r nodes; use a coarser grid");
  if (distance < 0 || (!r.empty() && distance <= r.back()))
    reader.fail("r = ", distance, " is out of order; r must rise from a distance of 0 or more");
  if (const double spacing = r.size() > 1 ? r[1] - r[0] : 0;
      spacing > 0 && std::abs(distance - r.back() - spacing) > grid_tolerance * spacing)
    reader.fail("r = ", distance, " breaks the grid's spacing ", spacing, "; r must be uniform");
  r.push_back(distance);
  lines_.push_back(reader.line);
}

void RadialGrid::check_complete(TextReader &reader) const {
  if (r.back() == 0) reader.fail("the last r is the cutoff and must be positive");
  const double spacing = (r.back() - r.front()) / std::max(int(r.size()) - 1, 1);
  for (std::size_t node = 0; node < r.size(); ++node)
    if (std::abs(r[node] - r.front() - double(node) * spacing) > grid_tolerance * spacing) {
      reader.line = lines_[node];
      reader.fail("r = ", r[node], " drifts off the grid; r must be uniform");
    }
}

} // namespace gld
