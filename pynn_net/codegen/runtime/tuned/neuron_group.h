// Runs a generated neuron for the cells of one Population on one thread, a few registers at a time.
#pragma once

#include <algorithm>

#include "../interfaces.h"
#include "constants.h"
#include "faults.h"
#include "../vectors/noise.h"

namespace pynn_net
{

// What a generated neuron works on: one batch of cells, in one step.
template < size_t N, size_t CONSTANTS, size_t PORTS >
struct Batch
{
  Numbers< N >* __restrict state;
  typename Constants< N, CONSTANTS >::OfBatch constants;
  Numbers< N > step {};
  StepNoise< N >* noise = nullptr;
  std::array< Numbers< N >, PORTS > sums {}; // of the weights that arrive at each port
  Numbers< N > spikes {};
};

// Its variables are numbered through the state, the parameters, and the inlines that can be recorded.
template < typename Neuron >
class GroupOf final : public NeuronGroup
{
public:
  GroupOf( const Indices noise_streams, const uint32_t seed, const double tics_per_step )
    : size_( noise_streams.size() )
    , seed_( seed )
    , tics_per_step_( tics_per_step )
    , batches_( ( size_ + LANES - 1 ) / LANES )
    , constants_( size_ )
    , noise_streams_( noise_streams.begin(), noise_streams.end() )
  {
    const size_t padded = batches_.size() * LANES;
    noise_streams_.resize( padded );
    currents_.resize( padded );
    ports_.fill( Inbox( padded ) );
  }

  void
  read( const size_t variable, const Indices cells, double* values ) override
  {
    std::ranges::transform( cells, values, [ & ]( const size_t cell ) { return lane_of( values_in( batches_, variable, cell / LANES ), cell % LANES ); } );
  }

  void
  set( const size_t variable, const size_t cell, const double value ) override
  {
    variable < Neuron::STATE ? set_lane( batches_[ cell / LANES ][ variable ], cell % LANES, value )
                             : constants_.set( variable - Neuron::STATE, cell, value );
  }

  void
  set_parameter( const size_t variable, const double* of_all_cells ) override
  {
    constants_.set_all( variable - Neuron::STATE, of_all_cells );
  }

  bool
  is_finite() const override
  {
    for ( size_t cell = 0; cell < size_; cell += LANES )
    {
      Flags< N > is_broken = all< N >( 0 ) != all< N >( 0 );
      for ( const Numbers< N >& values : batches_[ cell / LANES ] )
      {
        is_broken = is_broken || !( abs( values ) < all< N >( INFINITY ) );
      }
      if ( any( is_broken && lanes_in_use( cell ) ) )
      {
        return false;
      }
    }
    return true;
  }

  void
  set_noise_stream( const size_t cell, const uint32_t stream ) override
  {
    noise_streams_[ cell ] = stream;
  }

  void
  set_noise_seed( const uint32_t seed ) override
  {
    seed_ = seed;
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

  void
  add_currents( const double* __restrict of_all_cells ) override
  {
    std::transform( of_all_cells, of_all_cells + size_, currents_.begin(), currents_.begin(), std::plus() );
    has_current_ = true;
  }

  void
  empty_inputs() override
  {
    for ( Inbox& port : ports_ )
    {
      port.clear( emptied_cells_ );
    }
    emptied_cells_ = 0;
    if ( std::exchange( has_current_, false ) )
    {
      std::ranges::fill( currents_, 0 );
    }
  }

  void
  update( const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking ) override
  {
    calibrate();
    make_step( step, noise_step, spiking );
    had_current_ = has_current_;
    empty_inputs();
  }

  void
  look_ahead( const int64_t step, const uint32_t noise_step ) override
  {
    if constexpr ( Neuron::RUNS_A_STEP_BEHIND )
    {
      std::vector< uint32_t > spiking;
      calibrate();
      ahead_ = batches_;
      make_step( step, noise_step, spiking );
      std::swap( ahead_, batches_ );
    }
  }

  void
  show( const size_t variable, const Indices cells, double* values ) override
  {
    State& batches = Neuron::RUNS_A_STEP_BEHIND ? ahead_ : batches_;
    for ( size_t i = 0; i < cells.size(); )
    {
      const auto batch = values_in( batches, variable, cells[ i ] / LANES );
      // A whole batch in order, as nearly all are if a rule reads every cell, is copied at once.
      uint32_t differences = i + LANES > cells.size() or cells[ i ] % LANES;
      for ( size_t lane = 0, end = differences ? 0 : LANES; lane < end; ++lane )
      {
        differences |= cells[ i + lane ] ^ ( cells[ i ] + uint32_t( lane ) );
      }
      differences ? void( values[ i ] = lane_of( batch, cells[ i ] % LANES ) ) : store( batch, values + i );
      i += differences ? 1 : LANES;
    }
  }

private:
  static constexpr size_t N = Neuron::N;
  static constexpr size_t LANES = N * REGISTER_LANES;
  static constexpr size_t NOISE_LANES = 64;
  static_assert( NOISE_LANES / 2 % LANES == 0 );

  using State = std::vector< std::array< Numbers< N >, Neuron::STATE > >;

  struct Arrivals // what a port's Inbox holds
  {
    bool are_any;
    int64_t* sums;
    const uint8_t* marks;
    const double* wrapped;
  };

  Numbers< N >
  values_in( State& batches, const size_t variable, const size_t batch )
  {
    if ( variable < Neuron::STATE )
    {
      return batches[ batch ][ variable ];
    }
    Neuron neuron { { batches[ batch ].data(), { constants_, batch } } };
    if ( variable < Neuron::STATE + Neuron::PARAMETERS )
    {
      return neuron.constants[ variable - Neuron::STATE ];
    }
    calibrate();
    return neuron.inline_value( variable - Neuron::STATE - Neuron::PARAMETERS );
  }

  void
  calibrate()
  {
    constants_.bring_up_to_date( Neuron::INPUTS_OF_DERIVED,
      [ & ]( const size_t number, const auto& constants )
      { return Neuron::derived( number, constants, all< N >( tics_per_step_ ) ); } );
  }

  [[gnu::flatten, gnu::noinline]] void
  make_step( const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking )
  {
    take_currents();
    if constexpr ( Neuron::DRAWS_NOISE )
    {
      make_noisy_step( step, noise_step, spiking );
    }
    else
    {
      for ( size_t first = update_alike_cells( step, spiking ); first < size_; first += LANES )
      {
        update_batch( first, step, nullptr, spiking );
      }
    }
  }

  // Noise is drawn for many batches at once, which is faster.
  void
  make_noisy_step( const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking )
  {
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
  }

  template < size_t COUNT >
  void
  update_cells( const size_t first, const int64_t step, const uint32_t noise_step, std::vector< uint32_t >& spiking )
  {
    NormalPairs< COUNT > pairs;
    pairs.draw( seed_, &noise_streams_[ first ], noise_step, []( size_t ) { return 0u; } );
    for ( size_t i = 0; i < COUNT; i += LANES )
    {
      StepNoise< N > noise {
        seed_, &noise_streams_[ first + i ], noise_step, load< N >( pairs.first + i ), load< N >( pairs.second + i )
      };
      update_batch( first + i, step, &noise, spiking );
    }
  }

  // The usual large population: its cells are all alike. With that known, and
  // all that it needs in local variables, the loop is half as long. Returns the first cell left.
  [[gnu::flatten, gnu::noinline]] size_t
  update_alike_cells( const int64_t step, std::vector< uint32_t >& spiking )
  {
    const auto is_unusual = []( const Inbox& inbox ) { return inbox.marks() or inbox.wrapped(); };
    if ( not constants_.are_all_shared() or std::ranges::any_of( ports_, is_unusual ) )
    {
      return 0;
    }
    const auto shared = constants_.of_the_first_cell();
    std::array< Arrivals, Neuron::PORTS > arrivals = arrivals_now();
    for ( Arrivals& port : arrivals )
    {
      port.marks = nullptr;
      port.wrapped = nullptr;
    }
    auto* const batches = batches_.data();
    const size_t count = size_ / LANES;
    for ( size_t batch = 0; batch < count; ++batch )
    {
      Neuron neuron { { batches[ batch ].data(), { constants_, 0, shared.data() }, all< N >( step ) } };
      update_batch( neuron, batch * LANES, all< N >( 0 ) == all< N >( 0 ), arrivals, spiking );
      // While they are in the nearest cache. One that runs a step behind may only be looking ahead.
#pragma GCC unroll 8
      for ( const Arrivals& port : arrivals )
      {
        if ( port.are_any and not Neuron::RUNS_A_STEP_BEHIND )
        {
          std::fill_n( port.sums + batch * LANES, LANES, 0 );
        }
      }
    }
    emptied_cells_ = Neuron::RUNS_A_STEP_BEHIND ? 0 : count * LANES;
    return count * LANES;
  }

  void
  update_batch( const size_t cell, const int64_t step, StepNoise< N >* noise, std::vector< uint32_t >& spiking )
  {
    Neuron neuron { { batches_[ cell / LANES ].data(), { constants_, cell / LANES }, all< N >( step ), noise } };
    update_batch( neuron, cell, lanes_in_use( cell ), arrivals_now(), spiking );
  }

  // In NESTML's order: update, onReceive, onCondition.
  static void
  update_batch( Neuron& neuron,
    const size_t cell,
    const Flags< N >& in_use,
    const std::array< Arrivals, Neuron::PORTS >& arrivals,
    std::vector< uint32_t >& spiking )
  {
    const auto take_sums = [ & ]( const size_t port )
    {
      neuron.sums[ port ] = load< N >( arrivals[ port ].sums + cell ) * all< N >( 1 / InputSum::ONE );
      if ( const double* const wrapped = arrivals[ port ].wrapped ) [[unlikely]]
      {
        neuron.sums[ port ] = neuron.sums[ port ] + load< N >( wrapped + cell );
      }
    };

#pragma GCC unroll 8
    for ( const size_t port : Neuron::PORTS_READ_ANYWHERE )
    {
      take_sums( port );
    }
    neuron.update( in_use );
#pragma GCC unroll 8
    for ( const size_t port : Neuron::HANDLED_PORTS )
    {
      if ( arrivals[ port ].are_any )
      {
        take_sums( port );
        auto has_arrival = neuron.sums[ port ] != all< N >( 0 );
        if ( const uint8_t* const marks = arrivals[ port ].marks )
        {
          has_arrival = has_arrival || flags_from< N >( marks + cell );
        }
        neuron.on_receive( port, has_arrival );
      }
    }
    neuron.on_condition( in_use );

    if ( any( neuron.spikes != all< N >( 0 ) ) ) [[unlikely]]
    {
      double counts[ LANES ];
      store( neuron.spikes, counts );
      note_spikes( counts, cell, spiking );
    }
  }

  // With one branch that the processor cannot guess for each spike, and none for each lane.
  [[gnu::noinline]] static void
  note_spikes( const double* counts, const size_t first_cell, std::vector< uint32_t >& spiking )
  {
    uint32_t lanes = 0;
    for ( size_t lane = 0; lane < LANES; ++lane )
    {
      lanes |= uint32_t( counts[ lane ] != 0 ) << lane;
    }
    for ( ; lanes; lanes &= lanes - 1 )
    {
      const size_t lane = std::countr_zero( lanes );
      for ( double count = counts[ lane ]; count > 0; --count )
      {
        spiking.push_back( first_cell + lane );
      }
    }
  }

  std::array< Arrivals, Neuron::PORTS >
  arrivals_now()
  {
    std::array< Arrivals, Neuron::PORTS > arrivals;
    std::ranges::transform( ports_,
      arrivals.begin(),
      []( Inbox& inbox ) { return Arrivals { not inbox.is_empty(), inbox.sums(), inbox.marks(), inbox.wrapped() }; } );
    return arrivals;
  }

  Flags< N >
  lanes_in_use( const size_t first_cell ) const
  {
    return lane_numbers< N >() < all< N >( int64_t( size_ - first_cell ) );
  }

  // The currents hold for the whole step. A port keeps its value, so it is also written once they end.
  void
  take_currents()
  {
    for ( size_t cell = 0; ( has_current_ or had_current_ ) and cell < size_; cell += LANES )
    {
      Neuron { { batches_[ cell / LANES ].data(), { constants_, cell / LANES } } }.take_current( load< N >( &currents_[ cell ] ), lanes_in_use( cell ) );
    }
  }

  const size_t size_;
  uint32_t seed_;
  const double tics_per_step_;
  State batches_, ahead_;
  Constants< N, Neuron::CONSTANTS > constants_;
  std::vector< uint32_t > noise_streams_;
  std::array< Inbox, Neuron::PORTS > ports_;
  std::vector< double > currents_;
  size_t emptied_cells_ = 0; // whose sums the update has set to 0 itself
  bool has_current_ = false;
  bool had_current_ = true; // in the last update, or perhaps before a checkpoint
};

}
