// Collects the loops that ../sweeps.h declares, for one instruction set.
#include "contraction.h"
#include "links.h"
#include "motion.h"
#include "spectral.h"

namespace gld::GLD_ISA {
namespace {

template <class Real>
constexpr Sweeps<Real> table{white_noise,      find_links<Real>, slide<Real>,
                             recur<Real>,      bound<Real>,      contract<Real>,
                             synthesise<Real>, drift<Real>,      kick};

} // namespace

#define GLD_QUOTE(word) #word
#define GLD_NAME(word) GLD_QUOTE(word)
extern const InstructionSet sweeps{GLD_NAME(GLD_ISA), table<float>, table<double>};

} // namespace gld::GLD_ISA
