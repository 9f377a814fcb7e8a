// Finds out where the eigenvalues of the memory matrix lie, at each frequency.
//
// The polynomial square root needs intervals that hold them, and the user needs to know if one is
// negative. A survey costs a few steps, so its intervals are widened by a margin and kept until the
// load on some particle (see LinkSearch) has changed by that margin.
#pragma once

#include "lanczos.h"
#include "progress.h"

namespace gld {

constexpr int survey_period = 100; // steps after which a survey is repeated in any case

// Adds what Ritz values say about positivity. Returns whether one is negative.
template <class Real>
bool note_range(const Tables<Real> &tables, int block, const RitzRange &range, double &lowest) {
  bool negative = false;
  for (int lane = 0; lane < lanes; ++lane) {
    lowest = std::min(lowest, range.lowest[lane] / tables.reference[block * lanes + lane]);
    negative = negative || tables.negative(range.lowest[lane], std::abs(range.highest[lane]));
  }
  return negative;
}

template <class Real> class Surveyor {
public:
  Surveyor(const PairMatrix<Real> &matrix, Lanczos<Real> &lanczos)
      : matrix_(matrix), tables_(matrix.tables), lanczos_(lanczos),
        blocks_(int(tables_.self.size()) / lanes) {}

  // `probe` holds random vectors for every block.
  Survey run(const Field<Real> &probe, std::int64_t step) {
    survey_ = {};
    survey_.step = step;
    gershgorin();
    int weakest = 0;
    for (int block = 0; block < blocks_; ++block)
      if (least(block) < least(weakest)) weakest = block;
    for (int block = 0; block < blocks_; ++block)
      if (block == weakest || !narrow(block)) sharpen(block, probe.view(block));
    widen();
    return survey_;
  }

private:
  // These bounds are certain, and tight enough where the pairs are weak.
  void gershgorin() {
    const auto &links = matrix_.links();
    std::vector<double> bounds;
    for (int block = 0; block < blocks_; ++block) {
      matrix_.team.run(matrix_.rows(), [&](int begin, int end, double *tally) {
        matrix_.sweeps.bound(tables_.spectrum(block), links, tally, begin, end);
      });
      for (int i = 0; i < 2 * lanes; ++i) bounds.push_back(matrix_.team.minimum(i));
    }
    matrix_.network.minimum(bounds.data(), int(bounds.size()));
    for (std::size_t k = 0; k < tables_.self.size(); ++k) {
      const double *bound = &bounds[k / lanes * 2 * lanes + k % lanes];
      survey_.lower.push_back(tables_.self[k] + bound[0]);
      survey_.upper.push_back(tables_.self[k] - bound[lanes]);
    }

    double counts[2] = {0, double(matrix_.rows())};
    for (int row = 0; row < matrix_.rows(); ++row) counts[0] += links.begin[row] < links.end[row];
    matrix_.network.sum(counts, 2);
    linked_ = counts[0];
    for (int block = 0; block < blocks_ && linked_ < counts[1]; ++block) {
      RitzRange lone; // a particle without neighbours has the self spectrum for its eigenvalues
      std::copy_n(&tables_.self[block * lanes], lanes, lone.lowest.begin());
      lone.highest = lone.lowest;
      survey_.indefinite |= note_range(tables_, block, lone, survey_.lowest);
    }
  }

  double least(int block) const {
    double result = HUGE_VAL;
    for (int k = block * lanes; k < (block + 1) * lanes; ++k)
      result = std::min(result, survey_.lower[k] / tables_.reference[k]);
    return result;
  }

  bool narrow(int block) const {
    for (int k = block * lanes; k < (block + 1) * lanes; ++k)
      if (survey_.lower[k] <= 0.75 * survey_.upper[k]) return false;
    return true;
  }

  // An extreme eigenvector has a share 1/n of a random probe, and Lanczos amplifies that share
  // exponentially: so the products grow as log n.
  void sharpen(int block, View<Real> probe) {
    if (linked_ == 0) return;
    const int products = 8 + int(std::log(3 * linked_));
    lanczos_.start(block, probe);
    lanczos_.extend_to(products);
    RitzRange range = lanczos_.range();
    bool close = false; // to zero, so that the sign is in doubt
    for (int lane = 0; lane < lanes; ++lane) {
      const double width = range.highest[lane] - range.lowest[lane];
      close = close || (std::abs(range.lowest[lane]) < 0.05 * width &&
                        tables_.negative(survey_.lower[block * lanes + lane], width));
    }
    if (close) {
      lanczos_.extend_to(3 * products);
      range = lanczos_.range();
    }
    survey_.indefinite |= note_range(tables_, block, range, survey_.lowest);
    for (int lane = 0, k = block * lanes; lane < lanes; ++lane, ++k) {
      const double doubt = (close ? 0.005 : 0.03) * (range.highest[lane] - range.lowest[lane]);
      survey_.lower[k] = std::max(survey_.lower[k], range.lowest[lane] - doubt);
      survey_.upper[k] = std::min(survey_.upper[k], range.highest[lane] + doubt);
    }
  }

  // The margin shrinks near a singular matrix, so that a change of sign is not missed. Where the
  // pairs are weak, what one more pair could add is enough.
  void widen() {
    survey_.margin = std::clamp(0.5 * std::abs(survey_.lowest), 0.01, 0.15);
    for (std::size_t k = 0; k < tables_.self.size(); ++k) {
      const double reference = tables_.reference[k];
      const double weak = std::max(
          {tables_.coupling[k], (survey_.upper[k] - survey_.lower[k]) / 2, 1e-6 * reference});
      const double pad = std::min(survey_.margin * reference, weak);
      survey_.lower[k] = std::min(survey_.lower[k], survey_.upper[k]) - pad;
      survey_.upper[k] += pad;
    }
  }

  const PairMatrix<Real> &matrix_;
  const Tables<Real> &tables_;
  Lanczos<Real> &lanczos_;
  int blocks_;
  double linked_ = 0; // rows with links, on all ranks
  Survey survey_;
};

} // namespace gld
