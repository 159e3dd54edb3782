// Synapses that each are a NEST connection: some static ones, and rules from the stock generator.
// A stock rule's Projection has a synapse model of its own, by which its connections are found.
#pragma once

#include <map>

#include "calls.h"
#include "static_link.h"

namespace pynn_net
{

inline constexpr const char* STATIC_LINK = "pynn_net_static_link";

inline std::map< std::string, std::vector< nest::ConnectionID > > listed_connections;

// By source and target. NEST moves its connections about until the first step, and never after.
inline const std::vector< nest::ConnectionID >&
connections_of( const std::string& model )
{
  const bool has_run = kernel().simulation_manager.has_been_simulated();
  if ( has_run and listed_connections.contains( model ) )
  {
    return listed_connections[ model ];
  }
  Dictionary wanted;
  wanted[ nest::names::synapse_model ] = model;
  const auto found = kernel().connection_manager.get_connections( wanted );
  auto& list = listed_connections[ has_run ? model : "" ];
  list.assign( found.begin(), found.end() );
  std::ranges::sort(
    list, {}, []( const auto& each ) { return std::tuple( each.get_source_node_id(), each.get_target_node_id(), each.get_port() ); } );
  return list;
}

inline Dictionary
status_of( const nest::ConnectionID& id )
{
  return kernel().connection_manager.get_synapse_status(
    id.get_source_node_id(), id.get_target_node_id(), id.get_target_thread(), id.get_synapse_model_id(), id.get_port() );
}

inline void
set_status_of( const nest::ConnectionID& id, const Dictionary& status )
{
  kernel().connection_manager.set_synapse_status(
    id.get_source_node_id(), id.get_target_node_id(), id.get_target_thread(), id.get_synapse_model_id(), id.get_port(), status );
}

template < typename WeightOf >
Message
connect_pairs( const char* model, const int32_t* sources, const int32_t* targets, const int64_t count, const double* delay, const WeightOf& weight_of )
{
  announce_connections();
  const size_t model_id = kernel().model_manager.get_synapse_model_id( model );
  return on_each_thread(
    [ & ]( const size_t thread )
    {
      const Dictionary no_parameters;
      for ( int64_t i = 0; i < count; ++i )
      {
        if ( nest::Node* const target = local_node( targets[ i ], thread ) )
        {
          kernel().connection_manager.connect( sources[ i ], target, thread, model_id, no_parameters, *delay, weight_of( i ) );
        }
      }
    } );
}

extern "C"
{

// The weights and delays must stay where they are.
Message
connect_static( const int32_t* sources, const int32_t* targets, const int64_t count, const double* weights, const int32_t* delay_steps, const double* to_nest_units, const int64_t receptor, const double* min_delay )
{
  const uint32_t number = static_projections.size();
  static_projections.push_back( { weights, delay_steps, *to_nest_units, size_t( receptor ) } );
  return connect_pairs( STATIC_LINK, sources, targets, count, min_delay, [ & ]( const uint32_t i ) { return LinkAddress { number, i }.as_weight(); } );
}

Message
connect_stock( const char* model, const int32_t* sources, const int32_t* targets, const int64_t count, const double* weights )
{
  const double one_step = nest::Time::get_resolution().get_ms();
  return connect_pairs( model, sources, targets, count, &one_step, [ & ]( const size_t i ) { return weights[ i ]; } );
}

Message
list_connections( const char* model, int32_t* sources, int32_t* targets )
{
  return guarded(
    [ & ]
    {
      for ( const nest::ConnectionID& id : connections_of( model ) )
      {
        *sources++ = id.get_source_node_id();
        *targets++ = id.get_target_node_id();
      }
    } );
}

Message
read_connections( const char* model, const char* name, double* values )
{
  return guarded(
    [ & ]
    {
      for ( const nest::ConnectionID& id : connections_of( model ) )
      {
        *values++ = status_of( id ).get< double >( name );
      }
    } );
}

// `type` is the first letter of real, integer or boolean.
Message
write_connections( const char* model, const char* name, const char* type, const double* values )
{
  return guarded(
    [ & ]
    {
      for ( const nest::ConnectionID& id : connections_of( model ) )
      {
        Dictionary status;
        const double value = *values++;
        *type == 'r' ? status[ name ] = value : *type == 'i' ? status[ name ] = long( value ) : status[ name ] = value != 0;
        set_status_of( id, status );
      }
    } );
}

// See stock/current_synapse.h.
Message
catch_up_connections( const char* model, const int64_t step, const bool evolves )
{
  return guarded(
    [ & ]
    {
      for ( const nest::ConnectionID& id : connections_of( model ) )
      {
        Dictionary status;
        status[ "__catch_up_to" ] = long( step );
        status[ "__thread" ] = id.get_target_thread();
        status[ "__evolves" ] = evolves;
        set_status_of( id, status );
      }
    } );
}
}

}
