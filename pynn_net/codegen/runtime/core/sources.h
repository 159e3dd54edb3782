// The spikes of PyNN's spike sources. Every thread works out all of them, for its own targets.
//
// NEST's clock is min_delay ahead of PyNN's, so a device would have to send what a script has yet
// to ask for. These reach their targets directly, at the last moment, and so are never late.
#pragma once

#include <map>
#include <span>

#include "cell.h"
#include "poisson.h"

namespace pynn_net
{

struct SourceSpike
{
  int64_t step; // from PyNN's time 0
  int64_t source;
};

// One Population of them. All threads read it.
class PoissonSources
{
public:
  struct Source
  {
    double mean; // spikes in a step
    double after, until; // it fires in the steps after the one, and up to the other
  };

  PoissonSources(
    const uint32_t first_id, const Key key, const std::span< const Source > sources, const bool* is_recorded )
    : first_id_( first_id )
    , key_( key )
    , sources_( sources.begin(), sources.end() )
    , is_recorded_( is_recorded, is_recorded + sources.size() )
    , streams_( in_whole_batches( std::vector< uint32_t >( sources.size() ) ) )
    , quiet_below_( streams_.size(), UINT32_MAX )
  {
    std::iota( streams_.begin(), streams_.end(), 0 );
    for ( size_t i = 0; i < sources.size(); ++i )
    {
      table_of_.push_back( &tables_.try_emplace( sources[ i ].mean, sources[ i ].mean ).first->second );
      quiet_below_[ i ] = table_of_[ i ]->quiet_below();
      after_ = std::min( after_, sources[ i ].after );
      until_ = std::max( until_, sources[ i ].until );
    }
  }

  // Calls fire( id, is_recorded ) for each spike of a step, whose draws have the number `draw`.
  template < typename Fire >
  void
  for_each_spike( const int64_t step, const uint64_t draw, const Fire& fire ) const
  {
    for ( size_t first = 0; step > after_ and step <= until_ and first < sources_.size(); first += DRAWN_AT_ONCE )
    {
      const UniformBits bits( key_, &streams_[ first ], draw );
      uint32_t may_fire = 0;
      for ( size_t lane = 0; lane < DRAWN_AT_ONCE; ++lane )
      {
        may_fire |= bits.high[ lane ] >= quiet_below_[ first + lane ];
      }
      for ( size_t i = first; may_fire and i < std::min( first + DRAWN_AT_ONCE, sources_.size() ); ++i )
      {
        if ( bits.high[ i - first ] >= quiet_below_[ i ] and step > sources_[ i ].after
          and step <= sources_[ i ].until )
        {
          for ( uint32_t count = table_of_[ i ]->count( bits[ i - first ] ); count; --count )
          {
            fire( first_id_ + i, is_recorded_[ i ] );
          }
        }
      }
    }
  }

private:
  uint32_t first_id_;
  Key key_;
  std::vector< Source > sources_;
  std::vector< bool > is_recorded_;
  std::vector< uint32_t > streams_, quiet_below_;
  std::map< double, PoissonTable > tables_; // by mean
  std::vector< const PoissonTable* > table_of_;
  double after_ = INFINITY, until_ = 0;
};

inline std::map< int64_t, PoissonSources > poisson_sources; // by the first ID

// What one thread does with the spikes of all sources.
struct SourceSender
{
  // For each source and synapse model, the first of its NEST connections; the others follow it.
  std::map< int64_t, std::map< nest::synindex, size_t > > connections;
  std::span< const SourceSpike > listed; // the spikes to come, in order
  std::vector< SourceSpike > recorded; // of Poisson sources, on the first thread
  std::vector< uint32_t > firing;

  void
  send( const int64_t step, const size_t thread )
  {
    firing.clear();
    for ( ; not listed.empty() and listed.front().step <= step; listed = listed.subspan( 1 ) )
    {
      firing.push_back( listed.front().source );
    }
    const size_t listed_count = firing.size();
    for ( const auto& [ first_id, sources ] : poisson_sources )
    {
      sources.for_each_spike( step, origin.noise_step + step,
        [ & ]( const uint32_t id, const bool is_recorded )
        {
          firing.push_back( id );
          if ( is_recorded and thread == 0 )
          {
            recorded.push_back( { step, id } );
          }
        } );
    }
    if ( not firing.empty() )
    {
      std::ranges::inplace_merge( firing, firing.begin() + listed_count );
      networks[ thread ].hand_to_rows( firing, step );
      send_through_nest( nest::Time::step( origin.kernel_step + step ), thread );
    }
  }

  void
  send_through_nest( const nest::Time& stamp, const size_t thread ) const
  {
    for ( const uint32_t id : has_other_devices( thread ) ? Indices( firing ) : Indices() )
    {
      // NEST keeps a connection to a recorder on the thread of its source.
      if ( nest::Node* const source = nest::kernel().node_manager.get_node_or_proxy( id, thread );
        not source->is_proxy() )
      {
        nest::SpikeEvent event = spike_of( *source, stamp );
        nest::kernel().connection_manager.send_to_devices( thread, id, event );
      }
    }
    for ( const uint32_t id : connections.empty() ? Indices() : Indices( firing ) )
    {
      const auto found = connections.find( id );
      if ( found == connections.end() )
      {
        continue;
      }
      for ( const auto& [ model, first ] : found->second )
      {
        nest::SpikeEvent event;
        event.set_stamp( stamp );
        event.set_sender_node_id( id );
        event.set_sender_node_id_info( thread, model, first );
        nest::kernel().connection_manager.send(
          thread, model, first, nest::kernel().model_manager.get_connection_models( thread ), event );
      }
    }
  }
};

}
