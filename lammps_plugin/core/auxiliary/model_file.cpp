// The auxiliary file; docs/fix_gld.md has its format.
#include "model.h"

#include "core/common/text_reader.h"
#include "relaxation.h"

#include <algorithm>
#include <cmath>
#include <set>

namespace gld::auxiliary {
namespace {

// Larger numbers are no physical model in any unit style, and their products would overflow.
constexpr double max_value = 1e30;

class ModelReader : TextReader {
public:
  explicit ModelReader(const std::string &path) : TextReader("auxiliary file", path) {}

  Model read() {
    version_ = read_signature("gld-auxiliary", 2, "a kernel file needs the fix's form 'table'");
    read_header();
    read_drift();
    const std::string of_type = model_.type_section(), of_pair = model_.pair_section();
    while (!words.empty() && words[0] != "end") {
      if (words[0] != of_type && words[0] != of_pair && words[0] != "bond")
        fail("expected one 'drift' section, and then '", of_type, "' and '", of_pair, "'");
      words[0] == of_pair ? read_pair() : read_weights();
    }
    if (version_ > 1)
      read_end();
    else
      model_.warning = doubt_of_end();
    if (model_.types.empty()) fail("the file has no '", of_type, "' section; it is truncated");
    if (model_.conserves_momentum && model_.sections.empty())
      fail("the file has no 'shape' section, so nothing would couple to the bath; add one");
    for (std::size_t i = 0; i < pair_lines_.size(); ++i)
      for (const int type : {model_.sections[i].type, model_.sections[i].neighbor_type}) {
        line = pair_lines_[i];
        if (!has_type(type))
          fail("type ", type, " has no '", of_type, "' section; add '", of_type, " ", type, "'");
      }
    return std::move(model_);
  }

private:
  bool in_section() const {
    constexpr const char *titles[] = {"drift", "self", "pair", "weights", "shape", "bond", "end"};
    return !words.empty() && !std::count(titles, titles + (version_ > 1 ? 7 : 3), words[0]);
  }

  bool has_type(int type) const {
    return std::count(model_.types.begin(), model_.types.end(), type);
  }

  int count(std::size_t index, const char *what, int limit) const {
    const std::string &word = words[index];
    const bool digits =
        word.size() <= 9 && word.find_first_not_of("0123456789") == std::string::npos;
    const int value = digits ? std::stoi(word) : 0;
    if (value < 1 || value > limit)
      fail(what, " must be a whole number from 1 to ", limit, ", not ", quoted(index));
    return value;
  }

  void append_numbers(std::size_t first, std::vector<double> &values) const {
    for (std::size_t i = first; i < words.size(); ++i) {
      values.push_back(number(i));
      if (std::abs(values.back()) > max_value)
        fail(quoted(i), " is beyond the limit of ", max_value);
    }
  }

  void read_header() {
    const char *expected =
        version_ > 1 ? "expected 'units STYLE', 'modes NUMBER' and 'momentum free' or 'momentum "
                       "conserved', once each, and then 'drift'"
                     : "expected 'units STYLE' and 'modes NUMBER', once each, and then 'drift'";
    bool lacks_momentum = version_ > 1;
    for (; in_section(); next()) {
      if (words.size() != 2) fail(expected);
      if (words[0] == "units" && model_.units.empty())
        model_.units = unit_style(1);
      else if (words[0] == "modes" && !model_.modes)
        model_.modes = count(1, "modes", max_modes);
      else if (words[0] == "momentum" && (words[1] == "free" || words[1] == "conserved") &&
               std::exchange(lacks_momentum, false))
        model_.conserves_momentum = words[1] == "conserved";
      else
        fail(expected);
    }
    if (words.empty()) fail("the file ends before its 'drift' section; it is empty or truncated");
    if (words[0] != "drift" || words.size() != 1 || model_.units.empty() || !model_.modes ||
        lacks_momentum)
      fail(expected);
  }

  void read_end() {
    if (words.empty()) fail("the file lacks its last line, 'end'; it is truncated");
    if (words.size() == 1) next();
    if (!words.empty()) fail("nothing but comments may follow 'end'");
  }

  // Calls read_row(index) for each row of the section whose title is the present line.
  template <class ReadRow> int read_rows(const ReadRow &read_row) {
    const std::string name = words[0];
    next();
    const int expected = promised_rows;
    int rows = 0;
    for (; in_section(); next()) {
      if (expected) require_line_break();
      read_row(rows++);
    }
    check_row_count(name, rows, expected);
    return rows;
  }

  std::string next_section() const {
    return text("expected '", model_.type_section(), "' or '", model_.pair_section(), "'");
  }

  void read_drift() {
    const int modes = model_.modes;
    const long title = line;
    const int rows = read_rows([&](int row) {
      if (row == modes) fail("'drift' has more than ", modes, " rows; ", next_section());
      if (int(words.size()) != modes)
        fail("expected a row of A with ", modes, " numbers, found ", words.size());
      append_numbers(0, model_.drift);
    });
    if (rows < modes) fail("'drift' has ", rows, " of ", modes, " rows; the file is truncated");

    double largest = 0, lowest_diagonal = 0;
    for (const double value : model_.drift) largest = std::max(largest, std::abs(value));
    for (int i = 0; i < modes; ++i)
      lowest_diagonal = std::min(lowest_diagonal, model_.drift[i * modes + i]);
    if (lowest_diagonal < -1e-12 * largest ||
        Relaxation(model_.drift, modes).lowest < -rounding_tolerance) {
      line = title;
      fail("A + A^T is not positive semi-definite, so no noise belongs to this 'drift'; check its "
           "signs, and write it with at least 6 digits");
    }
  }

  // A section with the vectors g of one type of atom or of bond.
  void read_weights() {
    const std::string name = words[0];
    const bool of_bond = name == "bond";
    if (words.size() != 2) fail("expected '", name, " TYPE'");
    const int type = count(1, of_bond ? "a bond type" : "an atom type", max_type);
    std::vector<int> &types = of_bond ? model_.bond_types : model_.types;
    if (std::count(types.begin(), types.end(), type))
      fail("a second section '", name, " ", type, "'; keep one");
    types.push_back(type);
    const int expected = name == "weights" ? channels : 1;
    const int rows = read_rows([&](int row) {
      if (row == expected)
        fail("'", name, "' has more than ", expected > 1 ? "three rows; " : "one row; ",
             next_section());
      if (int(words.size()) != model_.modes)
        fail("expected g with ", model_.modes, " numbers, found ", words.size());
      append_numbers(0, of_bond ? model_.bond : model_.self);
    });
    if (rows < expected)
      fail("'weights' needs a row each for drag, shear and bulk, and has ", rows);
  }

  void read_pair() {
    const std::string name = words[0];
    if (words.size() != 3) fail("expected '", name, " TYPE TYPE'");
    const int type = count(1, "an atom type", max_type), other = count(2, "an atom type", max_type);
    if (!pairs_.emplace(type, other).second)
      fail("a second section '", name, " ", type, " ", other, "'; keep one");
    pair_lines_.push_back(line);
    const std::size_t start = model_.pair.size();
    RadialGrid grid;
    model_.conserves_momentum ? read_shape_rows(grid) : read_pair_rows(grid);
    grid.check_complete(*this);
    model_.sections.push_back(
        {type, other, int(grid.r.size()), grid.r.front(), grid.r.back(), start});
  }

  void count_pair_row() {
    if (pair_rows_++ == max_pair_rows)
      fail("more than ", max_pair_rows, " pair rows; use a coarser grid");
  }

  void read_shape_rows(RadialGrid &grid) {
    read_rows([&](int row) {
      if (words.size() != 3) fail("expected the 3 columns 'r phi psi', found ", words.size());
      count_pair_row();
      const double r = number(0);
      append_numbers(1, model_.pair);
      if (row == 0 && r != 0) fail("a 'shape' section starts at r = 0, not at ", r);
      grid.add(*this, r);
    });
  }

  void read_pair_rows(RadialGrid &grid) {
    const int modes = model_.modes;
    const int rows = read_rows([&](int row) {
      if (words.size() != 2 + columns)
        fail("expected the 6 columns 'r mode c_par d_par c_perp d_perp', found ", words.size());
      count_pair_row();
      const double r = number(0), mode = number(1);
      append_numbers(2, model_.pair);
      if (mode != row % modes + 1)
        fail("mode ", mode, " where ", row % modes + 1, " is due; each r needs the modes 1 to ",
             modes, " in order");
      if (mode == 1)
        grid.add(*this, r);
      else if (r != grid.r.back())
        fail("r changes after ", row % modes, " of ", modes, " modes; the grid is ragged");
    });
    if (rows % modes)
      fail("the last r has ", rows % modes, " of ", modes,
           " modes; the file is truncated or its grid is ragged");
  }

  int version_ = 1, pair_rows_ = 0;
  Model model_;
  std::set<std::pair<int, int>> pairs_;
  std::vector<long> pair_lines_;
};

} // namespace

Model read_model(const std::string &path) { return ModelReader(path).read(); }

} // namespace gld::auxiliary
