// The inner loops. Each works on one chunk of rows; a row is a particle that the bath acts on.
//
// Lags and frequencies are the innermost index, in blocks of 16 lanes. A row holds its blocks as
// [block][x, y, z][lane]. The loops are compiled once for each instruction set, so this header has
// plain data only: an inline function here could reach a processor that cannot run it.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gld {

constexpr int lanes = 16;
constexpr int block_size = 3 * lanes;
constexpr int chunk_rows = 32;

// The rows of one thread.
struct Share {
  int thread, begin, end;
};

// Some blocks of every row.
template <class Real> struct View {
  Real *data;
  std::size_t stride;
};

// The pairs within the cutoff, listed from both ends. Those of a row are begin[row] .. end[row].
template <class Real> struct Links {
  int *begin, *end;
  int *row, *column; // its two ends
  int *node;         // r lies between this node and the next, ...
  Real *fraction;    // ... this far
  Real *ex, *ey, *ez;
};

// Finds the links among the candidates of a neighbour list.
template <class Real> struct LinkSearch {
  const double *x;     // [atom][3]
  const int *row_atom; // [row]
  const int *first, *row, *atom,
      *column; // the candidates of a row are first[row] .. first[row + 1]
  double cutoff;
  Real node_scale, node_shift; // node = r / cutoff * node_scale + node_shift
  int last_node;
  const Real *strength; // [node], see PairTables
  Real *load;           // out, or null: [row][4], the sums of strength and of strength * e
};

// Pair tables hold [Kp, dKs] or, with perpendicular parts, [Kp_par - Kp_perp, dKs_par - dKs_perp,
// Kp_perp, dKs_perp].
template <class Real> struct TableView {
  const Real *data;
  std::size_t node_stride, column_stride;
  bool perpendicular;
};

// out = scale B in + shift in + back previous + gain source, lane by lane, for one block.
// B is the pair part of the memory matrix. Rows without links are skipped. `previous` and `source`
// may be null. `out` may be `previous`, or `in` without `product`.
template <class Real> struct Recurrence {
  View<Real> out, in, previous, source;
  bool product;
  TableView<Real> spectrum;
  Real scale[lanes], shift[lanes], back[lanes], gain[lanes];
};

// (re + i im) <- (re + i im) exp(i omega) + kick, for some steps at once.
constexpr int max_slide = 16;
template <class Real> struct Slide {
  View<Real> re, im;
  int blocks;
  const Real *turns; // exp(i n omega) as [n = 0 .. max_slide][block][cos, sin][lane]
};

// The random forces of a window, from the last recurrence of each block's real and imaginary part.
template <class Real> struct Synthesis {
  const Recurrence<Real> *last; // [re, im][block]
  View<Real> re, im;            // the white noise, for rows without links
  int blocks, steps;
  const Real *waves, *lone_waves; // [steps from the centre][cos, sin][block][lane]
  View<Real> out;                 // [step][x, y, z, a gap]
};

// One block's share of the random force: the sum over lanes of weight * in, or of weight * B in.
template <class Real> struct Term {
  View<Real> in;
  TableView<Real> spectrum;
  Real weight[lanes];
};

// Sums over lags and frequencies, which give the two forces.
template <class Real> struct Contraction {
  View<Real> history;
  int history_blocks;
  const Real *self_friction;
  TableView<Real> pair_friction;
  View<Real> ready; // the noise of a window, or null; then ...
  View<Real> white; // ... a row without links takes its noise from here, ...
  int white_blocks;
  const Real *white_weight;
  const Term<Real> *own, *coupled; // ... and the others from these terms
  int own_count, coupled_count;
  bool out_of_cache; // so many rows that prefetching pays
};

// The integrator of bath.cpp, on the host's arrays. Forces are in the host's units.
struct Motion {
  double *x, *v, *bath_forces;
  const double *f, *mass;
  const int *type, *row_atom;
  double dt, half_step;   // half_step force / mass is a velocity
  double instant;         // the force of Ks_0, over the velocity
  double drag, amplitude; // the forces, over the sums of the contraction
};

// The generator's key of each row of a chunk.
struct NoiseKeys {
  std::uint32_t id_low[chunk_rows], id_high[chunk_rows], birth[chunk_rows];
};

// Standard normal numbers [x, y, z][row of the chunk]: a function of key, seed and step alone.
using WhiteNoise = void(const NoiseKeys &keys, std::uint32_t seed, std::int64_t step, float *out);

template <class Real> struct Sweeps {
  WhiteNoise *white_noise;
  void (*find_links)(const LinkSearch<Real> &, const Links<Real> &, int begin, int end);
  // `kicks` is [step][x, y, z][row of the chunk].
  void (*slide)(const Slide<Real> &, const Real *kicks, int steps, int begin, int end);
  // Adds <out, in> and <out, out> to dots[2][lanes], unless that is null.
  void (*recur)(const Recurrence<Real> &, const Links<Real> &, double *dots, int begin, int end);
  // Lowers bounds[0 .. 1][lane] to the Gershgorin bounds (lower, -upper) of one block of B, and
  // adds
  // to bounds[2][lane] the square of each row's bound, which exceeds its eigenvalues' mean square.
  void (*bound)(TableView<Real> spectrum, const Links<Real> &, double *bounds, int begin, int end);
  // Adds to sums[row][8]: K v (3), a gap, the noise (3), a gap. It may add to later rows of the
  // share, whose chunks must therefore come in order; the chunk's own rows are then complete.
  void (*contract)(const Contraction<Real> &, const Links<Real> &, Real *sums, Share, int begin,
                   int end);
  // `scratch` holds the blocks of one row's real and imaginary part.
  void (*synthesise)(const Synthesis<Real> &, const Links<Real> &, Real *scratch, int begin,
                     int end);
  // Uses up `sums` and leaves zeros, moves x, and sets v and latest[row][4] to u. Returns the sum
  // of G (V + u).
  double (*drift)(const Motion &, Real *sums, Real *latest, int begin, int end);
  // Takes v from u to V'. Returns the sum of G (V' - u).
  double (*kick)(const Motion &, int begin, int end);
};

struct InstructionSet {
  const char *name;
  Sweeps<float> mixed;
  Sweeps<double> full;
};

// "avx512", "avx2" or "portable"; null or "" gives the best that this processor runs.
// Throws std::runtime_error for a name that it cannot run.
const InstructionSet &instruction_set(const char *name);

} // namespace gld
