// The NEST connection around a generated plasticity rule. Parameters are kept once for each
// synapse model, so a connection holds only its state and eight bytes of address.
#pragma once

#include "common_synapse_properties.h"
#include "connection.h"
#include "connector_model_impl.h"

#include "neuron.h"

namespace pynn_net
{

// NEST's two-byte target index is followed by two bytes of padding, which this puts to use.
struct Target : nest::TargetIdentifierIndex
{
  uint16_t spikes_seen = 0; // how much of the target's history the synapse has learned from

  void
  set_rport( size_t )
  {
  }
};

template < typename Rule >
struct SharedProperties : nest::CommonSynapseProperties
{
  Rule rule;
  long receptor_type = 1;

  SharedProperties()
  {
    rule.calibrate( nest::Time::get_resolution().get_ms() );
  }

  void
  calibrate( const nest::TimeConverter& )
  {
    rule.calibrate( nest::Time::get_resolution().get_ms() );
  }

  void
  get_status( Dictionary& status ) const
  {
    write_status( rule, status );
  }

  void
  set_status( const Dictionary& status, nest::ConnectorModel& )
  {
    Rule changed = rule;
    read_status( changed, status );
    changed.check();
    changed.calibrate( nest::Time::get_resolution().get_ms() );
    rule = std::move( changed );
    status.update_integer_value( "receptor_type", receptor_type );
  }
};

template < typename RuleT >
class Synapse : public nest::Connection< Target >
{
public:
  using Rule = RuleT;
  using CommonPropertiesType = SharedProperties< Rule >;
  static constexpr nest::ConnectionModelProperties properties =
    nest::ConnectionModelProperties::HAS_DELAY | nest::ConnectionModelProperties::IS_PRIMARY;

  typename Rule::State state;

  // NEST calls this only for a device as source; learning.h delivers the spikes of neurons.
  bool
  send( nest::Event&, const size_t, const CommonPropertiesType& )
  {
    throw nest::IllegalConnection( "a plastic synapse needs a neuron as its source" );
  }

  void
  check_connection( nest::Node& source, nest::Node& target, const size_t receptor, const CommonPropertiesType& shared )
  {
    require( source.has_proxies() and typeid( target ) == typeid( Neuron ), "a neuron as source and a QIF as target" );
    require( get_delay_steps() == 1, "a delay of one step" );
    require( static_cast< long >( receptor ) == shared.receptor_type, "receptor_type to be set in its defaults" );
    require( receptor >= 1 and receptor <= NeuronModel::PORTS, "a receptor_type that the neuron has" );
    target_.set_target( &target );
  }

  void
  set_weight( const double weight )
  {
    state.w_ = weight;
  }

  void
  get_status( Dictionary& status ) const
  {
    nest::Connection< Target >::get_status( status );
    write_status( state, status );
    status[ "weight" ] = state.w_;
    status[ "sizeof" ] = static_cast< long >( sizeof( *this ) );
  }

  void
  set_status( const Dictionary& status, nest::ConnectorModel& model )
  {
    nest::Connection< Target >::set_status( status, model );
    read_status( state, status );
    status.update_value( "weight", state.w_ );
  }
};

// NEST registers a template over the kind of target index; a Synapse has chosen its own.
template < typename Rule >
struct Registration
{
  template < typename >
  using Type = Synapse< Rule >;
};

}
