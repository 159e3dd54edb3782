// The one NEST connection that tells a row of synapses that its source has spiked.
#pragma once

#include "common_synapse_properties.h"
#include "connection.h"
#include "connector_model_impl.h"

#include "thread_network.h"

namespace pynn_net
{

template < typename TargetIdentifier >
class RowLink : public nest::Connection< TargetIdentifier >
{
public:
  using CommonPropertiesType = nest::CommonSynapseProperties;
  static constexpr nest::ConnectionModelProperties properties =
    nest::ConnectionModelProperties::HAS_DELAY | nest::ConnectionModelProperties::IS_PRIMARY;

  // The weight is the one number that NEST hands to a new connection without a dictionary.
  static double
  as_weight( const uint64_t projection, const uint32_t row )
  {
    return projection << 32 | row;
  }

  void
  set_weight( const double weight )
  {
    projection_ = uint64_t( weight ) >> 32;
    row_ = uint32_t( uint64_t( weight ) );
  }

  bool
  send( nest::Event& event, const size_t thread, const CommonPropertiesType& )
  {
    networks[ thread ].projections[ projection_ ].spiking_rows.push_back( row_ );
    return false; // no event has reached a node
  }

  void
  check_connection( nest::Node& source, nest::Node& target, size_t, const CommonPropertiesType& )
  {
    if ( not source.has_proxies() )
    {
      throw nest::IllegalConnection( "a plastic synapse needs a neuron as its source" );
    }
    this->target_.set_target( &target );
  }

private:
  uint32_t projection_ = 0;
  uint32_t row_ = 0;
};

}
