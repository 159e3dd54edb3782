// Runs a generated neuron for the cells of one Population on one thread, a few registers at a time.
#pragma once

#include <algorithm>

#include "../interfaces.h"
#include "faults.h"
#include "noise.h"

namespace pynn_net
{

template < typename Neuron >
class GroupOf final : public NeuronGroup
{
public:
  GroupOf( const Indices noise_streams, const uint32_t seed, const double tics_per_step )
    : size_( noise_streams.size() )
    , seed_( seed )
    , tics_per_step_( tics_per_step )
    , batches_( ( size_ + LANES - 1 ) / LANES )
    , noise_streams_( noise_streams.begin(), noise_streams.end() )
  {
    const size_t padded = batches_.size() * LANES;
    noise_streams_.resize( padded );
    currents_.resize( padded );
    ports_.fill( Inbox( padded ) );
  }

  double
  get( const size_t variable, const size_t cell ) const override
  {
    return batches_[ cell / LANES ][ variable ].parts[ cell % LANES / REGISTER_LANES ][ cell % REGISTER_LANES ];
  }

  void
  set( const size_t variable, const size_t cell, const double value ) override
  {
    batches_[ cell / LANES ][ variable ].parts[ cell % LANES / REGISTER_LANES ][ cell % REGISTER_LANES ] = value;
    is_calibrated_ = is_calibrated_ and not Neuron::enters_calibration( variable );
  }

  void
  set_noise_stream( const size_t cell, const uint32_t stream ) override
  {
    noise_streams_[ cell ] = stream;
  }

  Inbox&
  inbox( const size_t port ) override
  {
    return ports_[ port ];
  }

  void
  add_current( const size_t cell, const double current ) override
  {
    currents_[ cell ] += current;
    has_current_ = true;
  }

  [[gnu::flatten]] void
  update( const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking ) override
  {
    if ( not std::exchange( is_calibrated_, true ) )
    {
      calibrate();
    }
    size_t first = 0;
    for ( ; first + NOISE_LANES <= size_; first += NOISE_LANES )
    {
      update_cells< NOISE_LANES >( first, step, noise_step, spiking );
    }
    if ( first + NOISE_LANES / 2 <= size_ )
    {
      update_cells< NOISE_LANES / 2 >( first, step, noise_step, spiking );
      first += NOISE_LANES / 2;
    }
    for ( ; first < size_; first += LANES )
    {
      update_cells< LANES >( first, step, noise_step, spiking );
    }
    empty_inputs();
  }

private:
  static constexpr size_t N = Neuron::N;
  static constexpr size_t LANES = N * REGISTER_LANES;
  static constexpr size_t NOISE_LANES = 64;
  static_assert( NOISE_LANES / 2 % LANES == 0 );

  [[gnu::noinline]] void
  calibrate()
  {
    for ( auto& variables : batches_ )
    {
      Neuron::calibrate( variables.data(), all< N >( tics_per_step_ ) );
    }
  }

  template < size_t COUNT >
  void
  update_cells( const size_t first, const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking )
  {
    NormalPairs< COUNT > pairs;
    if constexpr ( Neuron::DRAWS_NOISE )
    {
      pairs.draw( seed_, &noise_streams_[ first ], noise_step, []( size_t ) { return 0u; } );
    }
    else
    {
      pairs = {};
    }
    for ( size_t i = 0; i < COUNT; i += LANES )
    {
      StepNoise< N > noise {
        seed_, &noise_streams_[ first + i ], noise_step, load< N >( pairs.first + i ), load< N >( pairs.second + i )
      };
      update_batch( first + i, step, noise, spiking );
    }
  }

  // In NESTML's order: update, onReceive, onCondition, and last the current for the next step.
  void
  update_batch( const size_t cell, const int64_t step, StepNoise< N >& noise, std::vector< uint32_t >& spiking )
  {
    const auto by_lane = [ & ]( const auto& value ) -> Numbers< N >
    {
      return FOR_EACH_PART(
        Register( [ & ]( const auto lane ) -> double { return value( cell + k * REGISTER_LANES + lane ); } ) );
    };
    const auto in_use = lane_numbers< N >() < all< N >( int64_t( size_ - cell ) );
    Neuron neuron { batches_[ cell / LANES ].data(), all< N >( step ), noise };

    neuron.update( in_use );
    for ( const size_t number : Neuron::HANDLED_PORTS )
    {
      if ( const Inbox& port = ports_[ number ]; not port.is_empty() )
      {
        neuron.on_receive( number,
          by_lane( [ & ]( const size_t i ) { return port.has_arrival( i ); } ) != all< N >( 0 ),
          by_lane( [ & ]( const size_t i ) { return port.sum( i ); } ) );
      }
    }
    neuron.on_condition( in_use );
    neuron.take_current( load< N >( &currents_[ cell ] ) );

    if ( any( neuron.spikes != all< N >( 0 ) ) ) [[unlikely]]
    {
      double counts[ LANES ];
      store( neuron.spikes, counts );
      for ( size_t lane = 0; lane < LANES; ++lane )
      {
        spiking.insert( spiking.end(), size_t( counts[ lane ] ), cell + lane );
      }
    }
  }

  void
  empty_inputs()
  {
    std::ranges::for_each( ports_, &Inbox::clear );
    if ( std::exchange( has_current_, false ) )
    {
      std::ranges::fill( currents_, 0 );
    }
  }

  const size_t size_;
  const uint32_t seed_;
  const double tics_per_step_;
  std::vector< std::array< Numbers< N >, Neuron::VARIABLES > > batches_;
  std::vector< uint32_t > noise_streams_;
  std::array< Inbox, Neuron::PORTS > ports_;
  std::vector< double > currents_;
  bool has_current_ = false;
  bool is_calibrated_ = false;
};

}
