// All that reaches one thread's cells from outside the network, during one run.
#pragma once

#include "inputs.h"
#include "sources.h"

namespace pynn_net
{

struct alignas( 128 ) Stimuli
{
  SourceSender sources;
  std::vector< PoissonInput > poisson_inputs;
  std::vector< Drive > drives;
};

inline std::vector< Stimuli > stimuli; // by thread

}
