// The neighbours of each particle in a periodic or open, orthogonal or triclinic box, in O(N).
#pragma once

#include "common.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace pygld {

// The other particles near one particle. A few may lie just beyond the reach of the search.
struct Neighbours {
  Index count = 0;
  std::vector<std::int32_t> particle;
  std::vector<double> distance;
  std::array<std::vector<double>, 3> apart; // the shortest vector to each
};

// Sorts the particles into cells at least `reach` wide. The particles of adjacent cells are
// screened in single precision, and the distances of those that pass are computed in double.
// A 2d system is treated as a flat 3d one.
class CellList {
public:
  CellList(const Geometry &geometry, double reach) : geometry_(geometry), reach_(reach) {
    const Index size = round_up(geometry.particles, kWord) + kFloats;
    for (int axis = 0; axis < 3; ++axis) {
      fraction_[axis].resize(size);
      for (auto *turns : {&turn_, &sorted_turn_, &candidate_turn_}) (*turns)[axis].resize(size);
      found_.apart[axis].resize(size);
    }
    for (auto *indices : {&cell_of_, &sorted_, &candidate_, &found_.particle})
      indices->resize(size);
    found_.distance.resize(size);
  }

  // Calls visit(particle, neighbours) for each particle of a frame. With `each_pair_once`, only
  // neighbours of a higher index are listed.
  template <class Visit> void for_each_particle(Index frame, bool each_pair_once, Visit visit) {
    sort_into_cells(frame);
    for (int cell = 0; cell + 1 < int(cell_start_.size()); ++cell) {
      if (cell_start_[cell] == cell_start_[cell + 1]) continue;
      gather_candidates(cell);
      for (int k = cell_start_[cell]; k < cell_start_[cell + 1]; ++k) {
        screen(sorted_[k], each_pair_once);
        measure(sorted_[k]);
        visit(sorted_[k], found_);
      }
    }
  }

private:
  static constexpr int kWord = 64; // candidates whose verdicts share one bit mask

  void sort_into_cells(Index frame) {
    const Index particles = geometry_.particles, dimension = geometry_.dimension;
    // Cells of fewer than about eight particles cost more than they save.
    const double most_cells = std::pow(particles / 8.0, 1.0 / dimension);
    double extent = 0, edges[3][3] = {}; // for one step of `turn_`
    std::fill(cell_of_.begin(), cell_of_.end(), 0);
    for (int axis = 0; axis < dimension; ++axis) {
      const Index edge = frame * dimension + axis;
      std::copy_n(geometry_.boxes + edge * dimension, dimension, box_[axis]);
      periodic_[axis] = geometry_.periodic[axis];
      const int fit = int(std::min(geometry_.heights[edge] / reach_ * (1 - 1e-9), most_cells));
      const int cells = cells_[axis] = fit < 4 ? 1 : fit;
      const double *fractions = geometry_.fractions + frame * particles * dimension + axis;
      double farthest = 1;
      for (Index i = 0; i < particles; ++i) {
        double fraction = fractions[i * dimension];
        if (periodic_[axis]) fraction -= nearest_whole(fraction - 0.5);
        fraction_[axis][i] = fraction;
        farthest = std::max(farthest, std::abs(fraction));
        cell_of_[i] = cell_of_[i] * cells + int(std::clamp(fraction * cells, 0.0, cells - 1.0));
      }
      const double steps = 0x1p32 / (periodic_[axis] ? 1 : 5 * farthest); // for each edge length
      for (Index i = 0; i < particles; ++i)
        turn_[axis][i] = std::uint32_t(std::int64_t(fraction_[axis][i] * steps));
      for (int d = 0; d < 3; ++d) edges[axis][d] = box_[axis][d] / (steps * reach_);
      extent += farthest * std::hypot(box_[axis][0], box_[axis][1], box_[axis][2]);
    }
    screening_reach_ = float(1 + 1e-6 * extent / reach_); // more than single precision can be off
    triangulate(edges);
    cell_start_.assign(cells_[0] * cells_[1] * cells_[2] + 1, 0);
    for (Index i = 0; i < particles; ++i) ++cell_start_[cell_of_[i]];
    std::partial_sum(cell_start_.begin(), cell_start_.end(), cell_start_.begin());
    for (Index i = particles; i-- > 0;) {
      const int k = --cell_start_[cell_of_[i]];
      sorted_[k] = i;
      for (int axis = 0; axis < 3; ++axis) sorted_turn_[axis][k] = turn_[axis][i];
    }
  }

  // Rotates the edges so that the first lies along x, and the second in the plane of x and y.
  void triangulate(double (&edges)[3][3]) {
    for (int a = 0; a < geometry_.dimension; ++a) {
      const double length = std::hypot(edges[a][0], edges[a][1], edges[a][2]);
      triangle_[a][a] = float(length);
      for (int b = a + 1; b < 3 && length > 0; ++b) {
        const double along = std::inner_product(edges[a], edges[a] + 3, edges[b], 0.0) / length;
        triangle_[b][a] = float(along);
        for (int d = 0; d < 3; ++d) edges[b][d] -= along * edges[a][d] / length;
      }
    }
  }

  // The positions along an axis of a cell and of those next to it; returns their number.
  int adjacent(int axis, int position, int *positions) const {
    const int cells = cells_[axis], width = cells > 1;
    int count = 0;
    for (int other = position - width; other <= position + width; ++other)
      if (periodic_[axis] || (other >= 0 && other < cells))
        positions[count++] = (other + cells) % cells;
    return count;
  }

  void gather_candidates(int cell) {
    int xs[3], ys[3], zs[3];
    const int nx = adjacent(0, cell / cells_[2] / cells_[1], xs);
    const int ny = adjacent(1, cell / cells_[2] % cells_[1], ys);
    const int nz = adjacent(2, cell % cells_[2], zs);
    candidates_ = 0;
    for (int x = 0; x < nx; ++x)
      for (int y = 0; y < ny; ++y)
        for (int z = 0; z < nz; ++z) {
          const int other = (xs[x] * cells_[1] + ys[y]) * cells_[2] + zs[z];
          const int first = cell_start_[other], count = cell_start_[other + 1] - first;
          // Whole vectors, whose surplus the next cell overwrites.
          for (int k = 0, to = candidates_; k < count; k += kFloats, to += kFloats) {
            store(load<Ints>(&sorted_[first + k]), &candidate_[to]);
            for (int axis = 0; axis < 3; ++axis)
              store(load<Ints>(&sorted_turn_[axis][first + k]), &candidate_turn_[axis][to]);
          }
          candidates_ += count;
        }
    std::fill(&candidate_[candidates_], &candidate_[round_up(candidates_, kWord)], -1);
  }

  // Turns differences of fractions into the vector to the nearest image.
  struct NearestImage {
    double box[3][3], periodic[3];
    explicit NearestImage(const CellList &cells) {
      for (int edge = 0; edge < 3; ++edge) {
        periodic[edge] = cells.periodic_[edge];
        for (int axis = 0; axis < 3; ++axis) box[edge][axis] = cells.box_[edge][axis];
      }
    }
    void operator()(Doubles &x, Doubles &y, Doubles &z) const {
      const Doubles a = x - periodic[0] * nearest_whole(x), b = y - periodic[1] * nearest_whole(y),
                    c = z - periodic[2] * nearest_whole(z);
      x = a * box[0][0] + b * box[1][0] + c * box[2][0];
      y = a * box[0][1] + b * box[1][1] + c * box[2][1];
      z = a * box[0][2] + b * box[1][2] + c * box[2][2];
    }
  };

  void screen(int i, bool each_pair_once) {
    using Turns = std::uint32_t __attribute__((vector_size(kVectorBytes)));
    const std::uint32_t own[] = {turn_[0][i], turn_[1][i], turn_[2][i]};
    const std::uint32_t *turns[] = {candidate_turn_[0].data(), candidate_turn_[1].data(),
                                    candidate_turn_[2].data()};
    const auto edges = triangle_;
    const std::int32_t *candidate = candidate_.data();
    const float limit = screening_reach_ * screening_reach_;
    const int lowest = each_pair_once ? i : 0, count = candidates_;
    const auto near = [&](int k) {
      const auto along = [&](int edge) {
        return __builtin_convertvector(Ints(load<Turns>(turns[edge] + k) - own[edge]), Floats);
      };
      const Floats a = along(0), b = along(1), c = along(2);
      const Floats x = a * edges[0][0] + b * edges[1][0] + c * edges[2][0];
      const Floats y = b * edges[1][1] + c * edges[2][1], z = c * edges[2][2];
      const Ints other = load<Ints>(candidate + k);
      return lane_bits((x * x + y * y + z * z < limit) & (other >= lowest) & (other != i));
    };
    std::int32_t *found = found_.particle.data();
#ifdef __AVX512F__
    for (int k = 0; k < count; k += kFloats) {
      const unsigned mask = near(k);
      store(_mm512_maskz_compress_epi32(mask, load<__m512i>(candidate + k)), found);
      found += __builtin_popcount(mask);
    }
#else
    for (int first = 0; first < count; first += kWord) {
      std::uint64_t mask = 0;
      for (int k = 0; k < kWord; k += kFloats) mask |= std::uint64_t(near(first + k)) << k;
      for (; mask; mask &= mask - 1) *found++ = candidate[first + __builtin_ctzll(mask)];
    }
#endif
    found_.count = found - found_.particle.data();
  }

  // A bit for each lane in which a comparison holds.
  static unsigned lane_bits(Ints holds) {
#if defined(__AVX512F__)
    return _mm512_movepi32_mask(__m512i(holds));
#elif defined(__AVX2__)
    return _mm256_movemask_ps(__m256(holds));
#else
    return sum_lanes(holds & Ints{1, 2, 4, 8});
#endif
  }

  void measure(int i) {
    const NearestImage to_vector(*this);
    const Index count = found_.count;
    const double *fx = fraction_[0].data(), *fy = fraction_[1].data(), *fz = fraction_[2].data();
    const double x0 = fx[i], y0 = fy[i], z0 = fz[i];
    const std::int32_t *other = found_.particle.data();
    // Whole vectors. The entries beyond the count name particles too, and are never read.
    for (Index first = 0; first < count; first += kDoubles) {
      Doubles x = {}, y = {}, z = {};
      for (int lane = 0; lane < kDoubles; ++lane) {
        const int j = other[first + lane];
        x[lane] = fx[j], y[lane] = fy[j], z[lane] = fz[j];
      }
      x -= x0, y -= y0, z -= z0;
      to_vector(x, y, z);
      store(x, &found_.apart[0][first]);
      store(y, &found_.apart[1][first]);
      store(z, &found_.apart[2][first]);
      store(x * x + y * y + z * z, &found_.distance[first]);
    }
    double *distance = found_.distance.data();
    for (Index k = 0; k < round_up(count, kDoubles); ++k) distance[k] = std::sqrt(distance[k]);
  }

  const Geometry &geometry_;
  const double reach_;
  float screening_reach_ = 0;                         // in units of `reach_`
  std::array<std::array<float, 3>, 3> triangle_ = {}; // [edge][xyz], likewise
  double box_[3][3] = {};
  bool periodic_[3] = {};
  int cells_[3] = {1, 1, 1};
  std::array<std::vector<double>, 3> fraction_; // wrapped along the periodic edges
  // The fractions as whole numbers. A periodic edge is one turn of 2^32, so that a difference wraps
  // to the nearest image by itself. An open edge is so short that none does.
  std::array<std::vector<std::uint32_t>, 3> turn_, sorted_turn_;
  std::vector<std::int32_t> cell_of_, cell_start_, sorted_;

  int candidates_ = 0; // the particles in the present cell and those around it
  std::vector<std::int32_t> candidate_;
  std::array<std::vector<std::uint32_t>, 3> candidate_turn_;
  Neighbours found_;
};

} // namespace pygld
