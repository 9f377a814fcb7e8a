// Products of velocities, summed by the species and the distance of a pair; and g(r).
//
// For a time origin s, let w_i(m) = v_i(s + m) + v_i(s - m), leaving out a side whose window does
// not fit in the run. With e the direction from i to its neighbour j at s, each of four sums is
// that of c . w_i(m) over ordered pairs, where c is (e.v_i) e, (e.v_j) e, v_i or v_j at s. The c
// are first summed over the neighbours of i in a bin, so that the loop over the lags m runs once
// for each occupied bin rather than for each neighbour. A few particles then go through that loop
// together, so that a bin's sums stay in registers.
#include "cell_list.h"

namespace pygld {
namespace {

using Vector3 = float __attribute__((vector_size(16))); // x, y, z and 0

constexpr int kTerms = 4;
constexpr int kVectorsAtOnce = kFloats > 8 ? 5 : 3; // of lags, whose sums stay in registers
constexpr int kTogether = 32;                       // particles that go through the lags together
constexpr int kFlushEvery = 8 * kTogether; // particles whose sums are kept in single precision

// The c of one particle, summed over its neighbours of one species in one bin.
struct Terms {
  Vector3 own_along = {}, other_along = {}, other = {};
  int count = 0;
};

// The c of one particle and bin, and that particle's w.
struct Product {
  Vector3 c[kTerms];
  const Floats *window[3];
};

// Adds c . w to `sums` [vector of lags, term], for N vectors from the `first` on.
template <int N> void add_vectors(const std::vector<Product> &products, Index first, Floats *sums) {
  Floats total[N][kTerms];
  for (int m = 0; m < N; ++m)
    for (int term = 0; term < kTerms; ++term) total[m][term] = sums[(first + m) * kTerms + term];
  for (const Product &product : products)
    for (int axis = 0; axis < 3; ++axis)
      for (int term = 0; term < kTerms; ++term)
        for (int m = 0; m < N; ++m)
          total[m][term] += product.c[term][axis] * product.window[axis][first + m];
  for (int m = 0; m < N; ++m)
    for (int term = 0; term < kTerms; ++term) sums[(first + m) * kTerms + term] = total[m][term];
}

// The same for all vectors from the `first` to `end`, in groups of N and then in smaller ones.
template <int N>
void add_products(const std::vector<Product> &products, Index first, Index end, Floats *sums) {
  for (; first + N <= end; first += N) add_vectors<N>(products, first, sums);
  if constexpr (N > 1) add_products<N - 1>(products, first, end, sums);
}

// out[m] = now[m] + now[-m], in whole vectors of which the last overlaps the one before.
void add_mirrored(const float *now, Index count, float *out) {
  for (Index m = 0; count < kFloats && m < count; ++m) out[m] = now[m] + now[-m];
  for (Index next = 0; count >= kFloats && next < count; next += kFloats) {
    const Index m = std::min(next, count - kFloats);
    const Floats earlier = load<Floats>(now - m - (kFloats - 1));
    Floats mirrored = {};
    for (int lane = 0; lane < kFloats; ++lane) mirrored[lane] = earlier[kFloats - 1 - lane];
    store(load<Floats>(now + m) + mirrored, out + m);
  }
}

class PairSums {
public:
  PairSums(const History &history, const Geometry &geometry, double rmin, double dr, Index bins,
           double *sums, double *counts)
      : history_(history), geometry_(geometry), rmin_(rmin), dr_(dr), bins_(bins), sums_(sums),
        counts_(counts), width_(round_up(history.lags, kFloats) / kFloats),
        velocity_(history.particles), windows_(kTogether * 3 * width_),
        terms_(geometry.species * bins + 1), occupied_(terms_.size() + 1),
        bin_(round_up(history.particles, kDoubles)), direction_(3 * bin_.size()),
        partial_(geometry.species * geometry.species * bins), products_(partial_.size()) {}

  void run() {
    CellList cells(geometry_, rmin_ + bins_ * dr_);
    Index visited = 0;
    for (Index origin = 0; origin < history_.origins; ++origin) {
      if (!history_.forward[origin] && !history_.backward[origin]) continue;
      for (Index i = 0; i < history_.particles; ++i)
        for (Index axis = 0; axis < history_.dimension; ++axis)
          velocity_[i][axis] = history_.row(i, axis)[history_.frames[origin]];
      cells.for_each_particle(origin, false, [&](Index i, const Neighbours &neighbours) {
        if (!neighbours.count) return;
        prefetch_window(i, origin);
        const Index occupied = sum_terms(i, neighbours);
        Floats *window = &windows_[visited % kTogether * 3 * width_];
        fill_window(i, origin, window);
        list_products(i, origin, occupied, window);
        if (++visited % kTogether == 0) add_lags();
        if (visited % kFlushEvery == 0) flush();
      });
    }
    add_lags();
    flush();
  }

private:
  // The histories of all particles do not fit in the cache.
  void prefetch_window(Index i, Index origin) const {
    const Index span = history_.lags - 1, now = history_.frames[origin];
    const Index first = now - span * history_.backward[origin];
    const Index last = now + span * history_.forward[origin];
    for (Index axis = 0; axis < history_.dimension; ++axis)
      for (Index frame = first; frame <= last; frame += 16)
        __builtin_prefetch(history_.row(i, axis) + frame);
  }

  void fill_window(Index i, Index origin, Floats *windows) const {
    const Index lags = history_.lags;
    for (Index axis = 0; axis < history_.dimension; ++axis) {
      const float *now = history_.row(i, axis) + history_.frames[origin];
      float *__restrict window = reinterpret_cast<float *>(windows + axis * width_);
      if (history_.forward[origin] && history_.backward[origin])
        add_mirrored(now, lags, window);
      else if (history_.forward[origin])
        std::copy_n(now, lags, window);
      else
        std::reverse_copy(now - lags + 1, now + 1, window);
    }
  }

  // Fills terms_ and lists the occupied slots, of which the last one takes pairs outside the bins.
  Index sum_terms(Index i, const Neighbours &neighbours) {
    const double outside = terms_.size() - 1, bins = bins_;
    const double rmin = rmin_, per_dr = 1 / dr_;
    const double shortest = std::max(rmin, 1e-100); // a pair in one place has no direction
    const double *distance = neighbours.distance.data(), *xs = neighbours.apart[0].data(),
                 *ys = neighbours.apart[1].data(), *zs = neighbours.apart[2].data();
    int *__restrict bin_of = bin_.data();
    float *__restrict ex = direction_.data(), *__restrict ey = ex + bin_.size(),
                      *__restrict ez = ey + bin_.size();
    for (Index first = 0; first < neighbours.count; first += kDoubles) {
      using Narrow = float __attribute__((vector_size(kVectorBytes / 2)));
      using NarrowInts = int __attribute__((vector_size(kVectorBytes / 2)));
      const Doubles r = load<Doubles>(distance + first), place = (r - rmin) * per_dr;
      const Doubles scale = 1 / (r < shortest ? shortest : r);
      const Doubles bin = (r >= shortest) & (place < bins) ? place : outside;
      store(__builtin_convertvector(bin, NarrowInts), bin_of + first);
      store(__builtin_convertvector(load<Doubles>(xs + first) * scale, Narrow), ex + first);
      store(__builtin_convertvector(load<Doubles>(ys + first) * scale, Narrow), ey + first);
      store(__builtin_convertvector(load<Doubles>(zs + first) * scale, Narrow), ez + first);
    }
    const auto dot = [](Vector3 a, Vector3 b) {
      const Vector3 product = a * b;
      return product[0] + product[1] + product[2];
    };
    const Vector3 own = velocity_[i];
    const std::int32_t *particles = neighbours.particle.data();
    const Vector3 *velocities = velocity_.data();
    const Index *species_of = geometry_.species_of, count = neighbours.count;
    const Index per_species = bins_, last = terms_.size() - 1;
    Terms *const all_terms = terms_.data();
    int *const listed = occupied_.data();
    Index occupied = 0;
    for (Index k = 0; k < count; ++k) {
      const Vector3 e{ex[k], ey[k], ez[k], 0}, other = velocities[particles[k]];
      const int slot = std::min(species_of[particles[k]] * per_species + bin_of[k], last);
      Terms &terms = all_terms[slot];
      listed[occupied] = slot;
      occupied += terms.count++ == 0;
      terms.own_along += dot(e, own) * e;
      terms.other_along += dot(e, other) * e;
      terms.other += other;
    }
    return occupied;
  }

  void list_products(Index i, Index origin, Index occupied, const Floats *window) {
    const Index slots = terms_.size() - 1, own = geometry_.species_of[i] * slots;
    const int sides = history_.forward[origin] + history_.backward[origin];
    for (Index k = 0; k < occupied; ++k) {
      const Index slot = occupied_[k];
      if (slot == slots) continue;
      Terms &terms = terms_[slot];
      counts_[own + slot] += terms.count * sides;
      std::vector<Product> &products = products_[own + slot];
      if (products.empty()) waiting_.push_back(own + slot);
      products.push_back(
          {{terms.own_along, terms.other_along, float(terms.count) * velocity_[i], terms.other},
           {window, window + width_, window + 2 * width_}});
      terms = {};
    }
    terms_[slots] = {};
  }

  void add_lags() {
    for (const Index target : waiting_) {
      add_products<kVectorsAtOnce>(products_[target], 0, width_, partial_sums(target));
      products_[target].clear();
    }
    waiting_.clear();
  }

  // The single-precision sums of a bin. Only bins in use take memory and time.
  Floats *partial_sums(Index target) {
    std::vector<Floats> &partial = partial_[target];
    if (partial.empty()) {
      partial.resize(kTerms * width_);
      in_use_.push_back(target);
    }
    return partial.data();
  }

  void flush() {
    for (const Index target : in_use_) {
      const Floats *partial = partial_[target].data();
      for (Index m = 0; m < history_.lags; m += kFloats)
        for (int term = 0; term < kTerms; ++term) {
          double *sums = sums_ + (target * kTerms + term) * history_.lags + m;
          const auto *lanes = reinterpret_cast<const float *>(partial++);
          for (Index k = 0; k < std::min<Index>(kFloats, history_.lags - m); ++k)
            sums[k] += lanes[k];
        }
      partial_[target].clear();
    }
    in_use_.clear();
  }

  const History &history_;
  const Geometry &geometry_;
  const double rmin_, dr_;
  const Index bins_;
  double *const sums_, *const counts_;
  const Index width_;             // the vectors that hold the lags
  std::vector<Vector3> velocity_; // [particle] at the origin
  std::vector<Floats> windows_;   // w [particle, xyz, lag] of those that go together
  std::vector<Terms> terms_;      // [slot], a slot being a species of neighbour and a bin
  std::vector<int> occupied_, bin_;
  std::vector<float> direction_;               // [xyz, neighbour]
  std::vector<std::vector<Floats>> partial_;   // [species, slot]
  std::vector<std::vector<Product>> products_; // likewise
  std::vector<Index> in_use_, waiting_;        // the places in these two that are not empty
};

} // namespace

// `sums` is [species of i, species of j, bin, term, lag], and `counts` [species, species, bin] gets
// one for each ordered pair and each side of the window. The geometry is that of the origins.
PYGLD_EXPORT int pair_sums(const History *history, const Geometry *geometry, double rmin, double dr,
                           Index bins, double *sums, double *counts) {
  return status_of([&] { PairSums(*history, *geometry, rmin, dr, bins, sums, counts).run(); });
}

// Counts each pair i < j of each frame in `histogram` [species of i, species of j, bin].
PYGLD_EXPORT int distance_histogram(const Geometry *geometry, double dr, Index bins,
                                    Index *histogram) {
  return status_of([&] {
    CellList cells(*geometry, bins * dr);
    const Index *species_of = geometry->species_of;
    for (Index frame = 0; frame < geometry->frames; ++frame)
      cells.for_each_particle(frame, true, [&](Index i, const Neighbours &neighbours) {
        Index *own = histogram + species_of[i] * geometry->species * bins;
        for (Index k = 0; k < neighbours.count; ++k)
          if (const double bin = neighbours.distance[k] / dr; bin < bins)
            ++own[species_of[neighbours.particle[k]] * bins + Index(bin)];
      });
  });
}

} // namespace pygld
