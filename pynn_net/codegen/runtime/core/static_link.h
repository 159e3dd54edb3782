// A static synapse onto a cell that NEST updates itself, or from a device; all others are in rows.
// Its weight and delay stand in its Projection's arrays, which Python owns.
// They keep their order however NEST sorts its connections, and need no synapse model of their own.
#pragma once

#include "common_synapse_properties.h"
#include "connection.h"
#include "connector_model_impl.h"

#include "link_address.h"

namespace pynn_net
{

struct StaticProjection
{
  const double* weights;
  const int32_t* delay_steps;
  double to_nest_units;
  size_t receptor;
};

inline std::vector< StaticProjection > static_projections;

template < typename TargetIdentifier >
class StaticLink : public nest::Connection< TargetIdentifier >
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
    const StaticProjection& projection = static_projections[ address_.projection ];
    event.set_weight( projection.weights[ address_.place ] * projection.to_nest_units );
    event.set_delay_steps( projection.delay_steps[ address_.place ] );
    event.set_receiver( *this->get_target( thread ) );
    event.set_rport( this->get_rport() );
    event();
    return true;
  }

  void
  check_connection( nest::Node& source, nest::Node& target, size_t, const CommonPropertiesType& )
  {
    const size_t receptor = static_projections[ address_.projection ].receptor;
    this->target_.set_rport( source.send_test_event( target, receptor, this->get_syn_id(), false ) );
    this->target_.set_target( &target );
  }

private:
  LinkAddress address_;
};

}
