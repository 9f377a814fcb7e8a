// The particle currents j(k) = sum of v exp(i k.x), for wave vectors of the periodic box.
//
// With whole numbers n and fractions f, k.x = 2 pi n.f. So exp(i k.x) is a product of powers of
// exp(2 pi i f), one for each edge, and these powers are tabulated for a few particles. Each
// lane of a vector works on a tile of particles of its own, so no sum runs across the lanes.
#include "common.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <numeric>
#include <vector>

namespace pygld {
namespace {

constexpr int kPart = 16, kTile = kPart * kParts; // particles

struct Phase {
  Floats re, im;
  Phase operator*(const Phase &other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
};

// exp(2 pi i f) for |f| <= 1/2: the square of the Taylor series at half the angle, good to 1e-7.
Phase unit_phase(Floats fraction) {
  const Floats angle = 3.14159265358979f * fraction, square = angle * angle;
  Floats cosine = Floats{} + 1.0f, sine = cosine;
  for (int order = 12; order > 0; order -= 2) {
    cosine = 1.0f - square * cosine * (1.0f / (order * (order - 1)));
    sine = 1.0f - square * sine * (1.0f / (order * (order + 1)));
  }
  const Phase half = {cosine, angle * sine};
  return half * half;
}

// Up to kTile particles of one species in one frame.
struct Tile {
  const double *fractions;
  const float *velocities;
  Index count;
  float *currents; // [wave, component, re or im]
};

class TileSums {
public:
  TileSums(Index dimension, const Index *indices, const float *bases, Index waves)
      : dimension_(dimension), bases_(bases), indices_(waves), order_(waves),
        sums_(waves * dimension) {
    for (Index k = 0; k < waves * dimension; ++k) {
      indices_[k / dimension][k % dimension] = indices[k];
      highest_[k % dimension] = std::max<Index>(highest_[k % dimension], std::abs(indices[k]));
    }
    for (int axis = 0; axis < 3; ++axis) powers_[axis].resize((highest_[axis] + 1) * kPart);
    std::iota(order_.begin(), order_.end(), 0);
    std::sort(order_.begin(), order_.end(),
              [&](Index a, Index b) { return indices_[a] < indices_[b]; });
  }

  // Adds the currents of up to kFloats tiles.
  void add(const Tile *tiles, int count) {
    std::fill(sums_.begin(), sums_.end(), Phase{});
    for (int part = 0; part < kParts; ++part) add_waves(fill(tiles, count, part));
    for (int lane = 0; lane < count; ++lane)
      for (std::size_t k = 0; k < sums_.size(); ++k) {
        tiles[lane].currents[2 * k] += sums_[k].re[lane];
        tiles[lane].currents[2 * k + 1] += sums_[k].im[lane];
      }
  }

private:
  // The power n along an edge, as a function of the particle. A negative one is the conjugate.
  auto power(int axis, Index n) const {
    const Phase *row = &powers_[axis][std::abs(n) * kPart];
    return [row, sign = n < 0 ? -1.0f : 1.0f](int p) { return Phase{row[p].re, sign * row[p].im}; };
  }

  // Takes every kParts-th particle of each tile, and returns the most that one has. The places that
  // are left over get the velocity 0.
  int fill(const Tile *tiles, int count, int part) {
    float fraction[kPart][3][kFloats] = {}, velocity[kPart][3][kFloats] = {};
    int most = 0;
    for (int lane = 0; lane < count; ++lane)
      for (int i = part, p = 0; i < tiles[lane].count; i += kParts, ++p) {
        most = std::max(most, p + 1);
        for (int axis = 0; axis < dimension_; ++axis) {
          const double value = tiles[lane].fractions[i * dimension_ + axis];
          fraction[p][axis][lane] = float(value - nearest_whole(value));
          velocity[p][axis][lane] = tiles[lane].velocities[i * dimension_ + axis];
        }
      }
    for (int axis = 0; axis < 3; ++axis) {
      Phase unit[kPart], *powers = powers_[axis].data();
      for (int p = 0; p < most; ++p) {
        velocity_[p][axis] = load<Floats>(velocity[p][axis]);
        unit[p] = unit_phase(load<Floats>(fraction[p][axis]));
        powers[p] = {Floats{} + 1.0f, Floats{}};
      }
      for (Index n = 1; n <= highest_[axis]; ++n, powers += kPart)
        for (int p = 0; p < most; ++p) powers[kPart + p] = powers[p] * unit[p];
    }
    return most;
  }

  // The waves come in an order in which several share their factors of the first two edges.
  void add_waves(int particles) {
    Phase of_two[kPart];
    const std::array<Index, 3> *before = nullptr;
    for (const Index wave : order_) {
      const auto &n = indices_[wave];
      if (!before || n[0] != (*before)[0] || n[1] != (*before)[1]) {
        const auto first = power(0, n[0]), second = power(1, n[1]);
        for (int p = 0; p < particles; ++p) of_two[p] = first(p) * second(p);
      }
      before = &n;
      const auto third = power(2, n[2]);
      Phase sums[3] = {};
      for (int p = 0; p < particles; ++p) {
        const Phase phase = of_two[p] * third(p);
        for (int axis = 0; axis < 3; ++axis) {
          sums[axis].re += velocity_[p][axis] * phase.re;
          sums[axis].im += velocity_[p][axis] * phase.im;
        }
      }
      for (Index k = wave * dimension_; k < (wave + 1) * dimension_; ++k) {
        const float *row = bases_ + k * dimension_, z = dimension_ == 3 ? row[2] : 0;
        sums_[k].re += row[0] * sums[0].re + row[1] * sums[1].re + z * sums[2].re;
        sums_[k].im += row[0] * sums[0].im + row[1] * sums[1].im + z * sums[2].im;
      }
    }
  }

  const Index dimension_;
  const float *const bases_;
  std::vector<std::array<Index, 3>> indices_; // [wave]
  std::vector<Index> order_;
  Index highest_[3] = {};
  std::vector<Phase> powers_[3]; // [edge][power, particle]
  Floats velocity_[kPart][3];
  std::vector<Phase> sums_; // [wave, component]
};

} // namespace

// `fractions` and `velocities` are [frame, particle, xyz], and species a has the particles from
// bounds[a] to bounds[a + 1]. `indices` is [wave, edge], `bases` [wave, component, xyz], and
// `currents` [frame, species, wave, component, re or im].
PYGLD_EXPORT int particle_currents(const double *fractions, const float *velocities, Index frames,
                                   Index dimension, const Index *bounds, Index species,
                                   const Index *indices, const float *bases, Index waves,
                                   float *currents) {
  return status_of([&] {
    std::vector<Tile> tiles;
    for (Index a = 0; a < species; ++a)
      for (Index first = bounds[a]; first < bounds[a + 1]; first += kTile)
        for (Index frame = 0; frame < frames; ++frame) {
          const Index offset = (frame * bounds[species] + first) * dimension;
          tiles.push_back({fractions + offset, velocities + offset,
                           std::min<Index>(kTile, bounds[a + 1] - first),
                           currents + (frame * species + a) * waves * dimension * 2});
        }
    TileSums sums(dimension, indices, bases, waves);
    for (std::size_t k = 0; k < tiles.size(); k += kFloats)
      sums.add(&tiles[k], int(std::min<std::size_t>(kFloats, tiles.size() - k)));
  });
}

} // namespace pygld
