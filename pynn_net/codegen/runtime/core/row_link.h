// The one NEST connection that tells a Projection's rows on a thread that their source has spiked.
#pragma once

#include "common_synapse_properties.h"
#include "connection.h"
#include "connector_model_impl.h"

#include "link_address.h"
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

  void
  set_weight( const double weight )
  {
    address_ = LinkAddress::of_weight( weight );
  }

  bool
  send( nest::Event& event, const size_t thread, const CommonPropertiesType& )
  {
    // An earlier spike was sent before a reset.
    if ( const int64_t step = event.get_stamp().get_steps() - origin.kernel_step; step > 0 )
    {
      networks[ thread ].projections[ address_.projection ].axons.send( address_.place, step );
    }
    return false; // no event has reached a node
  }

  void
  check_connection( nest::Node& source, nest::Node& target, size_t, const CommonPropertiesType& )
  {
    if ( not source.has_proxies() )
    {
      throw nest::IllegalConnection( "a row of synapses needs a neuron as its source" );
    }
    this->target_.set_target( &target );
  }

private:
  LinkAddress address_;
};

}
