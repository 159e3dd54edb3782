// The QIF neurons of one thread, laid out to be updated in batches. Arrays are indexed by
// NEST's thread-local node index; the lanes of other nodes stay idle.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "generated_models.h"
#include "noise.h"

namespace pynn_net
{

class Sheet
{
public:
  using Sum = FixedPoint< 44 >;
  static constexpr size_t CURRENT_PORT = NeuronModel::PORTS;

  // For each neuron, the steps of the spikes that some synapse may not have seen yet, and
  // then one that never comes.
  std::vector< std::vector< int32_t > > histories;

  void
  load( const size_t index, const NeuronModel& neuron, const uint32_t noise_stream, const uint32_t noise_first_step )
  {
    if ( index >= histories.size() )
    {
      cohorts_.resize( index / LANES + 1 );
      histories.resize( cohorts_.size() * LANES, { INT32_MAX } );
      for ( auto& sums : sums_ )
      {
        sums.resize( histories.size() );
      }
    }
    Cohort& cohort = cohorts_[ index / LANES ];
    cohort.batch.load( index % LANES, neuron );
    cohort.in_use[ index % LANES ] = 1;
    cohort.lanes_used = std::max( cohort.lanes_used, index % LANES + 1 );
    cohort.noise_streams[ index % LANES ] = noise_stream;
    cohort.noise_first_steps[ index % LANES ] = noise_first_step;
  }

  void
  store( const size_t index, NeuronModel& neuron ) const
  {
    cohorts_[ index / LANES ].batch.store( index % LANES, neuron );
  }

  // Where to add the weights that arrive in this step.
  int64_t*
  inbox( const size_t port )
  {
    port_was_hit_[ port ] = true;
    return sums_[ port ].data();
  }

  // Static synapses and currents may have any delay.
  void
  post( const long step, const size_t index, const size_t port, const double value )
  {
    late_[ step ].push_back( { index, port, value } );
  }

  // One step of all neurons; calls emit( index ) for each that spikes.
  template < typename Emit >
  void
  update( const long step, const uint32_t seed, const Emit& emit )
  {
    const bool has_current = take_late_input( step );
    for ( size_t first = 0; first < histories.size(); first += LANES )
    {
      Cohort& cohort = cohorts_[ first / LANES ];
      if ( cohort.lanes_used == 0 )
      {
        continue;
      }
      for ( uint64_t spiking = advance( cohort, step, seed ); spiking; spiking &= spiking - 1 )
      {
        const size_t index = first + std::countr_zero( spiking );
        histories[ index ].insert( histories[ index ].end() - 1, step + 1 );
        emit( index );
      }
      for ( size_t port = 0; port < NeuronModel::PORTS; ++port )
      {
        if ( port_was_hit_[ port ] )
        {
          receive( cohort, port, &sums_[ port ][ first ] );
        }
      }
      if ( has_current or had_current_ )
      {
        cohort.batch.receive_current( std::exchange( cohort.currents, {} ).data() );
      }
    }
    port_was_hit_ = {};
    had_current_ = has_current;
  }

private:
  struct Cohort
  {
    NeuronModel::Batch batch;
    double in_use[ LANES ] = {};
    size_t lanes_used = 0;
    uint32_t noise_streams[ LANES ] = {};
    uint32_t noise_first_steps[ LANES ] = {};
    std::array< double, LANES > currents {};
  };

  struct LateInput
  {
    size_t index;
    size_t port;
    double value;
  };

  // Returns a bit for each lane that spikes.
  [[gnu::flatten]] static uint64_t
  advance( Cohort& cohort, const long step, const uint32_t seed )
  {
    uint32_t steps[ LANES ];
    for ( size_t lane = 0; lane < LANES; ++lane )
    {
      steps[ lane ] = cohort.noise_first_steps[ lane ] + step;
    }
    const NormalPairs< LANES > pairs( seed, cohort.noise_streams, steps, []( size_t ) { return 0u; } );
    uint64_t spiking = 0;
    for ( size_t at = 0; at < cohort.lanes_used; at += Register::size() )
    {
      const auto part = [ & ]( const double* values ) { return pynn_net::load< Register >( values + at ); };
      StepNoise noise { seed, cohort.noise_streams + at, steps + at, part( pairs.first ), part( pairs.second ) };
      const auto spikes = cohort.batch.update( at, part( cohort.in_use ) != 0, noise );
      for ( size_t lane = 0; any_of( spikes ) and lane < Register::size(); ++lane )
      {
        spiking |= uint64_t( spikes[ lane ] ) << ( at + lane );
      }
    }
    return spiking;
  }

  [[gnu::flatten]] static void
  receive( Cohort& cohort, const size_t port, int64_t* sums )
  {
    double weights[ LANES ];
    std::transform( sums, sums + LANES, weights, Sum::decode );
    std::fill_n( sums, LANES, 0 );
    for ( size_t at = 0; at < cohort.lanes_used; at += Register::size() )
    {
      cohort.batch.receive( at, port, pynn_net::load< Register >( weights + at ) );
    }
  }

  bool
  take_late_input( const long step )
  {
    bool has_current = false;
    if ( const auto due = late_.extract( step ) )
    {
      for ( const auto& [ index, port, value ] : due.mapped() )
      {
        if ( port == CURRENT_PORT )
        {
          cohorts_[ index / LANES ].currents[ index % LANES ] += value;
          has_current = true;
        }
        else
        {
          inbox( port )[ index ] += Sum::encode( value );
        }
      }
    }
    return has_current;
  }

  std::vector< Cohort > cohorts_;
  std::array< std::vector< int64_t >, NeuronModel::PORTS > sums_;
  std::array< bool, NeuronModel::PORTS > port_was_hit_ {};
  std::map< long, std::vector< LateInput > > late_;
  alignas( 64 ) bool had_current_ = false; // aligned, so that threads share no cache line
};

// One for each thread; emptied when the module is installed.
inline std::vector< Sheet > sheets;

}
