// Which source or synapse of which Projection a NEST connection stands for.
#pragma once

#include <cstdint>

namespace pynn_net
{

struct LinkAddress
{
  uint32_t projection = 0;
  uint32_t place = 0;

  // The weight is the one number that NEST hands to a new connection without a dictionary.
  double
  as_weight() const
  {
    return uint64_t( projection ) << 32 | place;
  }

  static LinkAddress
  of_weight( const double weight )
  {
    return { uint32_t( uint64_t( weight ) >> 32 ), uint32_t( uint64_t( weight ) ) };
  }
};

}
