// Brings each target's sum of weights back to a given one, within bounds. backends/pynn/normalisation.py
// says what that means. A target's synapses are added up in one order on any threads and ranks.
#pragma once

#include "../interfaces.h"
#include "../vectors/lanes.h"

namespace pynn_net
{

// Every weight onto a target moves by that target's `shift`, times its own size if they are scaled, and is then
// held within the bounds. Only the few weights that may meet a bound take part in finding the shift.
class Normalisation
{
public:
  struct Settings
  {
    double every; // steps
    double scales; // 1, or 0 to subtract
    double low, high;
  };

  // The parts have the same columns, for which `wanted` has the sums.
  Normalisation( std::vector< PlasticRows* > parts, const Settings& settings, std::vector< double > wanted )
    : parts_( std::move( parts ) )
    , settings_( settings )
    , wanted_( std::move( wanted ) )
  {
  }

  void
  apply_if_due( const int64_t step )
  {
    if ( step % int64_t( settings_.every ) )
    {
      return;
    }
    add_up( step );
    std::vector< double > reach( wanted_.size() + REGISTER_LANES );
    for ( size_t column = 0; column < wanted_.size(); ++column )
    {
      const double slope = slopes()[ column ];
      reach[ column ] = slope ? MARGIN * ( wanted_[ column ] - sums_[ column ] ) / slope : 0;
    }
    std::vector< double > shifts;
    for ( bool is_too_short = true; std::exchange( is_too_short, false ); )
    {
      find_weights_near_bounds( reach );
      shifts = find_shifts();
      for ( size_t column = 0; column < wanted_.size(); ++column )
      {
        if ( shifts[ column ]
          and ( shifts[ column ] * reach[ column ] < 0 or std::abs( shifts[ column ] ) > std::abs( reach[ column ] ) ) )
        {
          reach[ column ] = MARGIN * shifts[ column ];
          is_too_short = true;
        }
      }
    }
    for_each_register( shifts,
      [ low = all< 1 >( settings_.low ), high = all< 1 >( settings_.high ) ](
        double* weights, const auto& moved, auto... ) { store( min( max( moved, low ), high ), weights ); } );
  }

private:
  static constexpr double MARGIN = 16; // how much further than without bounds a shift is first taken to go
  static constexpr double CLOSE_ENOUGH = 1e-12; // of a sum
  static constexpr int MOST_ROUNDS = 100;

  struct Weight
  {
    uint32_t column;
    double value;
  };

  struct Row
  {
    double* weights;
    RowShape shape;

    // After the last comes the first again.
    Row( PlasticRows& part, const size_t number )
      : weights( part.weights( number % part.row_count() ) )
      , shape( part.shape( number % part.row_count() ) )
    {
    }

    // Rows lie apart in memory. A pass is three times as fast if it asks for the next while it works on one.
    void
    fetch( const size_t slot ) const
    {
      __builtin_prefetch( weights + slot );
      __builtin_prefetch( shape.columns ? shape.columns + slot : nullptr );
    }
  };

  // How fast each sum follows its shift, while no weight is at a bound.
  const std::vector< double >&
  slopes() const
  {
    return settings_.scales ? sums_ : counts_;
  }

  void
  add_up( const int64_t step )
  {
    const bool must_count = counts_.empty() and not settings_.scales;
    counts_.resize( wanted_.size() );
    sums_.assign( wanted_.size(), 0 );
    for ( PlasticRows* const part : parts_ )
    {
      part->evolve_to( step,
        [ &, sums = sums_.data() ]( const size_t row )
        {
          const Row own( *part, row ), next( *part, row + 1 );
          own.shape.for_each_synapse(
            [ = ]( const size_t slot, const size_t column )
            {
              sums[ column ] += own.weights[ slot ];
              next.fetch( slot );
            } );
          if ( must_count )
          {
            own.shape.for_each_synapse( [ & ]( size_t, const size_t column ) { ++counts_[ column ]; } );
          }
        } );
    }
  }

  // Calls function( weights, those weights after the shifts, their row's shape, their first slot ).
  template < typename Function >
  [[gnu::flatten]] void
  for_each_register( const std::vector< double >& by_column, const Function function ) const
  {
    const double* const shifts = by_column.data();
    const bool scales = settings_.scales;
    for ( PlasticRows* const part : parts_ )
    {
      for ( size_t row = 0, rows = part->row_count(); row < rows; ++row )
      {
        const auto [ weights, shape ] = Row( *part, row );
        const Row next( *part, row + 1 );
        for ( size_t slot = 0; slot < shape.size; slot += REGISTER_LANES )
        {
          next.fetch( slot );
          const auto before = load< 1 >( weights + slot );
          const auto shift = shape.columns ? gather< 1 >( shifts, shape.columns + slot ) : load< 1 >( shifts + slot );
          function( weights + slot, before + ( scales ? shift * before : shift ), shape, slot );
        }
      }
    }
  }

  // Those that are out of bounds now, or after that shift.
  void
  find_weights_near_bounds( const std::vector< double >& reach )
  {
    near_.clear();
    for_each_register( reach,
      [ this, low = all< 1 >( settings_.low ), high = all< 1 >( settings_.high ) ](
        const double* weights, const auto& moved, const RowShape& shape, const size_t first )
      {
        const auto before = load< 1 >( weights );
        for ( uint32_t lanes = bits_of( ( min( before, moved ) < low || max( before, moved ) > high ).parts[ 0 ] );
          lanes; lanes &= lanes - 1 )
        {
          if ( const size_t slot = first + std::countr_zero( lanes ); slot < shape.size and slot != shape.gap )
          {
            near_.push_back( { shape.columns ? shape.columns[ slot ] : uint32_t( slot ), weights[ slot - first ] } );
          }
        }
      } );
  }

  // Newton's method, which counts on every weight that is not yet at the bound ahead, and so never overshoots.
  std::vector< double >
  find_shifts()
  {
    const auto [ every, scales, low, high ] = settings_;
    const size_t size = wanted_.size();
    std::vector< double > shifts( size + REGISTER_LANES ), lacking( size ), slope;
    std::vector< uint8_t > is_done( size );
    const auto moved = [ & ]( const Weight& weight )
    { return weight.value + shifts[ weight.column ] * ( settings_.scales ? weight.value : 1 ); };
    for ( int round = 0; round < MOST_ROUNDS and std::ranges::count( is_done, false ); ++round )
    {
      slope = slopes();
      for ( size_t column = 0; column < size; ++column )
      {
        lacking[ column ] = wanted_[ column ] - sums_[ column ] - shifts[ column ] * slope[ column ];
      }
      for ( const Weight& weight : near_ )
      {
        lacking[ weight.column ] += moved( weight ) - std::clamp( moved( weight ), low, high );
      }
      for ( const Weight& weight : near_ )
      {
        const bool is_stuck = lacking[ weight.column ] > 0 ? moved( weight ) >= high : moved( weight ) <= low;
        slope[ weight.column ] -= is_stuck * ( scales ? weight.value : 1 );
      }
      for ( size_t column = 0; column < size; ++column )
      {
        const double scale = std::abs( wanted_[ column ] ) + std::abs( sums_[ column ] );
        is_done[ column ] |= not( std::abs( lacking[ column ] ) > CLOSE_ENOUGH * scale
          and std::abs( slope[ column ] ) > CLOSE_ENOUGH * std::abs( slopes()[ column ] ) );
        shifts[ column ] += is_done[ column ] ? 0 : lacking[ column ] / slope[ column ];
      }
      std::erase_if( near_, [ & ]( const Weight& weight ) { return is_done[ weight.column ]; } );
    }
    return shifts;
  }

  std::vector< PlasticRows* > parts_;
  Settings settings_;
  std::vector< double > wanted_, sums_, counts_; // by column
  std::vector< Weight > near_; // a member, since to ask for its memory each time takes as long as all the rest
};

}
