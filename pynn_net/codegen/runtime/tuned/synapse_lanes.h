// The variables of some synapses, as a generated rule works on them. codegen/integrals.py numbers them.
#pragma once

#include "../vectors/lanes.h"

namespace pynn_net
{

// Each user fills those that it needs: clearing them all would take a tenth of the time of an update.
template < typename Rule, size_t N >
struct SynapseLanes
{
  std::array< Numbers< N >, Rule::OWN > own;
  std::array< Numbers< N >, Rule::SOURCE > source;
  std::array< Numbers< N >, Rule::TARGET > target;
  std::array< Numbers< N >, Rule::SHARED > shared;
  Numbers< N > delivered;
  Numbers< N > fault {}; // the line on which an integer has gone wrong
  Numbers< N > turns {}; // 1 where the weights onto a target may stop moving one way

  // In the order above.
  const Numbers< N >&
  operator[]( size_t variable ) const
  {
    return variable < Rule::OWN                     ? own[ variable ]
      : ( variable -= Rule::OWN ) < Rule::SOURCE    ? source[ variable ]
      : ( variable -= Rule::SOURCE ) < Rule::TARGET ? target[ variable ]
                                                    : shared[ variable - Rule::TARGET ];
  }
};

// Where the variables stand that follow the rule's own. A rule has only those that it needs.
template < typename Rule >
struct Places
{
  // Of a target: an integral for each term and their direction, its spikes in the step, and what the rule reads.
  static constexpr size_t FIRST_READ = Rule::TARGET - Rule::READS;
  static constexpr size_t FIRES = FIRST_READ - Rule::COUNTS_SPIKES;
  static constexpr size_t FIRST_INTEGRAL = FIRES - Rule::TERMS - ( Rule::TERMS > 0 );

  // Shared: a decay for each term and their age, the spikes that wait at each modulatory port, and the port in hand.
  static constexpr size_t MODULATOR = Rule::SHARED - ( Rule::MODULATORS > 0 );
  static constexpr size_t FIRST_WAITING = MODULATOR - Rule::MODULATORS;
  static constexpr size_t AGE = FIRST_WAITING - ( Rule::TERMS > 0 );
  static constexpr size_t FIRST_DECAY = AGE - Rule::TERMS;
};

}
