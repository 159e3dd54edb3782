// Runs a generated rule for the synapses of one Projection on one thread.
//
// A row learns from its targets' spikes only when its source spikes or it is read, which keeps
// the work within one stretch of memory.
#pragma once

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "../interfaces.h"
#include "faults.h"
#include "rule_targets.h"
#include "step_table.h"

namespace pynn_net
{

constexpr size_t SIDE_BY_SIDE = 6; // registers

template < typename Rule >
class RowsOf final : public PlasticRows
{
public:
  RowsOf( const Targets& targets, const double* first_state, const double tics_per_step )
    : tics_per_step_( tics_per_step )
    , targets_( rule_, targets, LANES )
    , cells_are_in_a_run_( are_in_a_run( targets.cells ) )
  {
    restart( first_state );
  }

  void
  restart( const double* first_state ) override
  {
    std::copy_n( first_state, first_own_.size(), first_own_.begin() );
    std::copy_n( first_state + Rule::OWN, first_source_.size(), first_source_.begin() );
    targets_.restart( first_state + Rule::OWN + first_source_.size() );
    present_targets_ = targets_.state;
    std::ranges::for_each( rows_, [ & ]( Row& row ) { restart( row ); } );
    may_be_out_of_bounds_ = true;
    refused_until_ = -INFINITY;
    last_step_ = 0;
  }

  void
  set_rule( const double* parameters, const bool is_plastic ) override
  {
    catch_up();
    rule_.calibrate( parameters, tics_per_step_ );
    rule_.is_plastic = is_plastic;
    may_be_out_of_bounds_ = true;
  }

  void
  add_row( const Indices columns, const double* weights ) override
  {
    Row& row = rows_.emplace_back();
    row.size = columns.size();
    if ( columns.size() + 1 >= targets_.cells.size() and std::ranges::adjacent_find( columns, std::greater_equal() ) == columns.end() )
    {
      row.size = targets_.cells.size();
      if ( columns.size() < row.size )
      {
        row.gap = row.size * ( row.size - 1 ) / 2 - std::reduce( columns.begin(), columns.end(), size_t( 0 ) );
      }
    }
    else
    {
      row.columns.resize( padded( row.size ), columns.back() );
      std::ranges::copy( columns, row.columns.begin() );
    }
    row.values.resize( Rule::KEPT * padded( row.size ) );
    restart( row );
    shape( rows_.size() - 1 ).for_each_synapse( [ & ]( const size_t slot, size_t ) { row.values[ slot ] = *weights++; } );
    if ( delivered_.size() < padded( row.size ) )
    {
      delivered_.resize( padded( row.size ) );
      within_step_.resize( ( Rule::OWN - Rule::KEPT ) * delivered_.size() );
      gathered_.resize( delivered_.size() + LANES );
      read_cells_.resize( Rule::READS ? delivered_.size() : 0 );
      std::ranges::fill( read_values_, std::vector< double >( delivered_.size() ) );
    }
  }

  void
  remove_rows() override
  {
    catch_up();
    rows_.clear();
  }

  size_t
  synapse_count( const size_t row ) const override
  {
    return rows_[ row ].size - ( rows_[ row ].gap != RowShape::NO_GAP );
  }

  RowShape
  shape( const size_t number ) const override
  {
    const Row& row = rows_[ number ];
    return { row.is_full() ? nullptr : row.columns.data(), row.size, row.gap };
  }

  void
  expect( const Indices rows ) const override
  {
    for ( const uint32_t row : rows )
    {
      prefetch( std::span( rows_[ row ].columns ) );
      prefetch( std::span( rows_[ row ].values ) );
    }
  }

  void
  transmit( const int64_t step, const Indices rows, const Indices columns, Inbox& inbox ) override
  {
    if ( step <= refused_until_ )
    {
      throw std::runtime_error( "a spike comes no later than the last spike that initialize() gave a rule" );
    }
    last_step_ = step;
    targets_.before_the_rows( step, columns );
    // The targets' state is worked out once for all, or for each synapse if those are fewer.
    size_t synapses = 0;
    for ( const uint32_t row : rows )
    {
      synapses += rows_[ row ].size;
    }
    expect( rows );
    const bool evolves_all = Rule::TARGET_EVOLVES and synapses >= targets_.cells.size();
    if ( evolves_all )
    {
      targets_.evolve( step, present_targets_ );
    }
    for ( const uint32_t row : rows )
    {
      catch_up( rows_[ row ] );
      take_pre_spike( rows_[ row ], step, evolves_all );
      deliver( rows_[ row ], inbox );
    }
    targets_.after_the_rows( step, columns );
    keep_log_short();
  }

  bool
  works_in_every_step() const override
  {
    return Rule::SHARED and not targets_.cells.empty();
  }

  void
  go_on_to( const int64_t step ) override
  {
    if constexpr ( Rule::TERMS > 0 )
    {
      // While the integrals are 0, this only applies the bounds.
      if ( std::exchange( may_be_out_of_bounds_, false ) and targets_.shared[ P::AGE ] == 0 )
      {
        std::ranges::for_each( rows_, [ & ]( Row& row ) { settle( row, step - 1, 1 ); } );
      }
    }
    targets_.go_on_to( step );
    if constexpr ( Rule::MODULATORS > 0 )
    {
      for ( size_t port = 0; port < Rule::MODULATORS; ++port )
      {
        take_modulatory_spikes( port, step );
      }
    }
    targets_.need_a_new_start() ? evolve_to( step, {} ) : keep_log_short();
  }

  void
  modulate( const size_t port, const size_t spikes ) override
  {
    targets_.shared[ P::FIRST_WAITING + port ] += spikes;
  }

  void
  read( const size_t number, const int64_t variable, const int64_t step, double* values ) override
  {
    Row& row = rows_[ number ];
    catch_up( row );
    const bool is_as_stored = variable == PRESENT_WEIGHT ? not Rule::OWN_EVOLVES and not Rule::TERMS : variable < FIRST_PRESENT;
    if ( not is_as_stored )
    {
      for_all_lanes( row, step, false,
        [ &, wanted = std::max< int64_t >( variable - FIRST_PRESENT, 0 ) ]< size_t N >( Lanes< N >& lanes, const size_t slot )
        {
          rule_.settle( lanes, all< N >( step ) );
          store( lanes[ wanted ], &delivered_[ slot ] );
        } );
    }
    std::copy_n( is_as_stored ? own( row, std::max< int64_t >( variable, 0 ) ) : delivered_.data(), row.size, values );
  }

  void
  write( const size_t number, const int64_t variable, const double* values ) override
  {
    Row& row = rows_[ number ];
    catch_up( row );
    std::copy_n( values, row.size, own( row, std::max< int64_t >( variable, 0 ) ) );
    may_be_out_of_bounds_ = true;
  }

  size_t
  row_count() const override
  {
    return rows_.size();
  }

  double*
  weights( const size_t row ) override
  {
    return own( rows_[ row ], 0 );
  }

  double&
  source_value( const size_t row, const size_t variable ) override
  {
    return rows_[ row ].source[ variable ];
  }

  double&
  target_value( const size_t column, const size_t variable ) override
  {
    return variable <= Rule::TARGET ? targets_.state[ variable ][ column ] : targets_.shared[ variable - Rule::TARGET - 1 ];
  }

  void
  catch_up() override
  {
    for ( Row& row : rows_ )
    {
      catch_up( row );
      row.spikes_seen = 0;
    }
    targets_.log.clear();
  }

  void
  evolve_to( const int64_t step, const std::function< void( size_t ) >& visit ) override
  {
    for ( size_t number = 0; number < rows_.size(); ++number )
    {
      Row& row = rows_[ number ];
      catch_up( row );
      if ( Rule::OWN_EVOLVES or Rule::TERMS )
      {
        settle( row, step, Rule::KEPT );
      }
      keep_source( row, source_at( row, all< 1 >( step ) ), step );
      if ( visit )
      {
        visit( number );
      }
    }
    catch_up();
    targets_.start_from( step );
  }

  void
  refuse_spikes_until( const double step ) override
  {
    refused_until_ = std::max( refused_until_, step );
  }

private:
  static constexpr size_t WIDE = SIDE_BY_SIDE;
  static constexpr size_t LANES = WIDE * REGISTER_LANES;
  static constexpr size_t LOGGED = RuleTargets< Rule >::LOGGED;

  template < size_t N >
  using Lanes = SynapseLanes< Rule, N >;
  using P = Places< Rule >;
  using TargetState = typename RuleTargets< Rule >::State;

  struct Row
  {
    std::vector< double > values; // one variable after another, starting with the weight
    std::vector< uint32_t > columns;
    std::array< double, Rule::SOURCE + 1 > source;
    size_t size = 0;
    size_t gap = RowShape::NO_GAP;
    int32_t spikes_seen = 0;

    bool
    is_full() const
    {
      return columns.empty();
    }
  };

  struct Unseen // a postsynaptic spike that a synapse has yet to learn from
  {
    uint32_t slot;
    int32_t entry; // of the log
  };

  // To the next whole number of pieces; see in_pieces.
  static size_t
  padded( const size_t size )
  {
    const size_t rest = size % LANES;
    return size - rest + ( rest == 0 ? 0 : rest <= REGISTER_LANES ? REGISTER_LANES : rest <= LANES / 2 ? LANES / 2 : LANES );
  }

  // Calls work< N >( first, count ) for all pieces of WIDE registers, and then for a narrow rest.
  template < typename Work >
  static void
  in_pieces( const size_t size, const Work& work )
  {
    const size_t rest = size % LANES <= LANES / 2 ? size % LANES : 0;
    if ( rest < size )
    {
      work.template operator()< WIDE >( 0, size - rest );
    }
    if ( rest > REGISTER_LANES )
    {
      work.template operator()< WIDE / 2 >( size - rest, rest );
    }
    else if ( rest )
    {
      work.template operator()< 1 >( size - rest, rest );
    }
  }

  void
  restart( Row& row )
  {
    row.source = first_source_;
    row.spikes_seen = 0;
    for ( size_t i = 0; i < Rule::KEPT; ++i )
    {
      std::fill_n( own( row, i ), padded( row.size ), first_own_[ i ] );
    }
  }

  // Variables that never outlast a step are not kept, and all rows share one place for them.
  double*
  own( Row& row, const size_t variable )
  {
    return variable < Rule::KEPT ? &row.values[ variable * padded( row.size ) ]
                                 : &within_step_[ ( variable - Rule::KEPT ) * delivered_.size() ];
  }

  template < size_t N >
  Numbers< N >
  by_slot( const Row& row, const std::vector< double >& by_column, const size_t slot ) const
  {
    return row.is_full() ? load< N >( &by_column[ slot ] ) : gather< N >( by_column.data(), &row.columns[ slot ] );
  }

  template < size_t N >
  Lanes< N >
  source_at( const Row& row, const Numbers< N >& step ) const
  {
    Lanes< N > lanes;
    for ( size_t i = 0; i < Rule::SOURCE; ++i )
    {
      lanes.source[ i ] = all< N >( row.source[ i ] );
    }
    rule_.evolve_source( lanes, step - all< N >( row.source.back() ) );
    return lanes;
  }

  static void
  keep_source( Row& row, const Lanes< 1 >& lanes, const double step )
  {
    std::ranges::transform( lanes.source, row.source.begin(), first_lane< 1 > );
    row.source.back() = step;
  }

  // A synapse's own variables stand at the later of its two neurons' steps.
  template < size_t N >
  static Numbers< N >
  steps_since( const Row& row, const Numbers< N >& target_step, const Numbers< N >& step )
  {
    return max( all< N >( 0 ), step - max( all< N >( row.source.back() ), target_step ) );
  }

  void
  keep_log_short()
  {
    if ( size_t( targets_.log.size() ) > std::max< size_t >( 4096, 32 * targets_.cells.size() ) )
    {
      catch_up();
    }
  }

  void
  catch_up( Row& row )
  {
    if ( row.spikes_seen == targets_.log.size() )
    {
      return;
    }
    row.is_full() ? catch_up_full( row ) : catch_up_sparse( row );
    row.spikes_seen = targets_.log.size();
  }

  void
  catch_up_full( Row& row )
  {
    for ( int32_t first = row.spikes_seen, end; first < targets_.log.size(); first = end )
    {
      end = targets_.log.end_of_distinct( first, LANES );
      take_post_spikes( row, targets_.log.spikes, first, end - first );
    }
  }

  // In rounds, each of which has at most one spike for a synapse. They are listed from the newest
  // spikes back, without a branch that the processor would have to guess, and taken in reverse.
  void
  catch_up_sparse( Row& row )
  {
    size_t end = 0;
    const auto list_round = [ & ]( const size_t candidates, const auto& candidate )
    {
      unseen_.resize( std::max( unseen_.size(), end + candidates ) );
      Unseen* const unseen = unseen_.data();
      size_t next = end;
      for ( size_t i = 0; i < candidates; ++i )
      {
        const Unseen spike = unseen[ next ] = candidate( i );
        next += spike.entry >= row.spikes_seen;
      }
      ends_of_rounds_.push_back( next );
      return next - std::exchange( end, next );
    };
    ends_of_rounds_.assign( 1, 0 );
    size_t count = list_round( row.size, [ & ]( const uint32_t slot ) { return Unseen { slot, targets_.log.newest[ row.columns[ slot ] ] }; } );
    while ( count )
    {
      const size_t first = end - count;
      count = list_round( count,
        [ & ]( const size_t i ) { return Unseen { unseen_[ first + i ].slot, targets_.log.earlier[ unseen_[ first + i ].entry ] }; } );
    }
    for ( size_t round = ends_of_rounds_.size() - 2; round > 0; --round )
    {
      const size_t first = ends_of_rounds_[ round - 1 ];
      count = ends_of_rounds_[ round ] - first;
      for ( size_t i = 0; i < count; ++i )
      {
        const auto [ slot, entry ] = unseen_[ first + i ];
        gathered_.slots[ i ] = slot;
        gathered_.steps[ i ] = targets_.log.spikes.steps[ entry ];
        for ( size_t variable = Rule::POST_READS_TARGET ? 0 : LOGGED; variable < LOGGED + Rule::OWN_EVOLVES; ++variable )
        {
          gathered_.target[ variable ][ i ] = targets_.log.spikes.target[ variable ][ entry ];
        }
      }
      take_post_spikes( row, gathered_, 0, count );
    }
  }

  void
  take_post_spikes( Row& row, const PostSpikes< LOGGED >& spikes, const size_t first, const size_t count )
  {
    in_pieces( count,
      [ & ]< size_t N >( size_t done, const size_t lanes )
      {
        for ( const size_t end = done + lanes; done < end; done += N * REGISTER_LANES )
        {
          take_post_spikes< N >( row, spikes, first + done, std::min( end - done, N * REGISTER_LANES ) );
        }
      } );
  }

  template < size_t N >
  [[gnu::flatten, gnu::noinline]] void
  take_post_spikes( Row& row, const PostSpikes< LOGGED >& spikes, const size_t first, const size_t count )
  {
    uint32_t slots[ N * REGISTER_LANES ];
    for ( uint32_t lane = 0; lane < N * REGISTER_LANES; ++lane )
    {
      slots[ lane ] = spikes.slots[ first + lane ] * ( lane < count );
    }
    // A stale step in an idle lane could fall off a table, and slow all the others.
    const auto step = select( lane_numbers< N >() < all< N >( count ), load< N >( &spikes.steps[ first ] ), all< N >( spikes.steps[ first ] ) );
    const auto arrival = step + all< N >( 1 );
    Lanes< N > lanes = source_at( row, arrival );
    // State within a step matters only if a synapse has had, or will have, another spike in it.
    const size_t read = targets_.log.has_repeats ? Rule::OWN : Rule::KEPT;
    const size_t written = targets_.log.has_repeats or any( step == all< N >( last_step_ ) ) ? Rule::OWN : Rule::KEPT;
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      lanes.own[ i ] = i < read ? gather< N >( own( row, i ), slots ) : all< N >( 0 );
    }
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      lanes.target[ i ] = load< N >( &spikes.target[ i ][ first ] );
    }
    for ( size_t i = 0; i < Rule::SHARED; ++i )
    {
      lanes.shared[ i ] = load< N >( &spikes.target[ Rule::TARGET + i ][ first ] );
    }
    rule_.evolve_own( lanes, steps_since( row, load< N >( &spikes.target.back()[ first ] ), arrival ) );
    rule_.on_post( lanes, step );
    check_integers( lanes, [ & ]( const size_t lane ) { return lane < count and slots[ lane ] != row.gap; } );
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      if ( i >= written )
      {
        break;
      }
      double values[ N * REGISTER_LANES ];
      store( lanes.own[ i ], values );
      double* const kept = own( row, i );
      for ( size_t lane = 0; lane < count; ++lane )
      {
        kept[ slots[ lane ] ] = values[ lane ];
      }
    }
  }

  [[gnu::flatten, gnu::noinline]] void
  take_pre_spike( Row& row, const double step, const bool targets_have_evolved )
  {
    read_targets( row );
    Lanes< 1 > source = for_all_lanes( row, step, targets_have_evolved,
      [ & ]< size_t N >( Lanes< N >& lanes, const size_t slot )
      {
        rule_.on_pre( lanes, all< N >( step ) );
        keep_own( row, slot, lanes, Rule::OWN );
        store( lanes.delivered, &delivered_[ slot ] );
      } );
    rule_.source_on_pre( source, all< 1 >( step ) );
    keep_source( row, source, step );
  }

  // Those of the last step. If they change more than the shared state, each visits all synapses.
  void
  take_modulatory_spikes( const size_t port, const int64_t step )
  {
    size_t spikes = std::exchange( targets_.shared[ P::FIRST_WAITING + port ], 0 );
    if ( Rule::MODULATES_SYNAPSES and spikes )
    {
      evolve_to( step, {} );
    }
    for ( targets_.shared[ P::MODULATOR ] = port; spikes; --spikes )
    {
      for ( Row& row : Rule::MODULATES_SYNAPSES ? std::span( rows_ ) : std::span< Row >() )
      {
        read_targets( row );
        for_all_lanes( row, step, false,
          [ & ]< size_t N >( Lanes< N >& lanes, const size_t slot )
          {
            rule_.on_modulator( lanes, all< N >( step - 1 ) );
            keep_own( row, slot, lanes, Rule::OWN );
          } );
      }
      targets_.change_shared(
        [ & ]( Lanes< 1 >& lanes )
        {
          rule_.shared_on_modulator( lanes, all< 1 >( step - 1 ) );
          check_integers( lanes, []( size_t ) { return true; } );
        } );
    }
  }

  // Store the present values of so many of a row's own variables, the weight first.
  [[gnu::flatten, gnu::noinline]] void
  settle( Row& row, const double step, const size_t count )
  {
    for_all_lanes( row, step, false,
      [ & ]< size_t N >( Lanes< N >& lanes, const size_t slot )
      {
        rule_.settle( lanes, all< N >( step ) );
        keep_own( row, slot, lanes, count );
      } );
  }

  // Calls work( lanes, their first slot ) with a row's variables at that step. Returns those of its source.
  template < typename Work >
  Lanes< 1 >
  for_all_lanes( Row& row, const double step, const bool targets_have_evolved, const Work& work )
  {
    const Lanes< 1 > source = source_at( row, all< 1 >( step ) );
    in_pieces( row.size,
      [ & ]< size_t N >( const size_t first, const size_t count )
      {
        for ( size_t slot = first; slot < first + count; slot += N * REGISTER_LANES )
        {
          Lanes< N > lanes;
          load_lanes( lanes, row, slot, source, step, targets_have_evolved );
          work( lanes, slot );
        }
      } );
    return source;
  }

  template < size_t N >
  void
  load_lanes( Lanes< N >& lanes, Row& row, const size_t slot, const Lanes< 1 >& source, const double step, const bool targets_have_evolved )
  {
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      lanes.own[ i ] = load< N >( own( row, i ) + slot );
    }
    for ( size_t i = 0; i < Rule::SOURCE; ++i )
    {
      lanes.source[ i ] = all< N >( first_lane( source.source[ i ] ) );
    }
    const TargetState& targets = targets_have_evolved ? present_targets_ : targets_.state;
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::TARGET; ++i )
    {
      lanes.target[ i ] = i < P::FIRST_READ or Rule::TERMS ? by_slot< N >( row, targets[ i ], slot ) : load< N >( &read_values_[ i - P::FIRST_READ ][ slot ] );
    }
    targets_.load_shared( lanes );
    if ( Rule::TARGET_EVOLVES and not targets_have_evolved )
    {
      rule_.evolve_target( lanes, max( all< N >( 0 ), all< N >( step ) - by_slot< N >( row, targets_.state.back(), slot ) ) );
    }
    rule_.evolve_own( lanes, steps_since( row, by_slot< N >( row, targets_.state.back(), slot ), all< N >( step ) ) );
  }

  template < size_t N >
  void
  keep_own( Row& row, const size_t slot, const Lanes< N >& lanes, const size_t count )
  {
    check_integers( lanes, [ & ]( const size_t lane ) { return slot + lane < row.size and slot + lane != row.gap; } );
#pragma GCC unroll 8
    for ( size_t i = 0; i < Rule::OWN; ++i )
    {
      if ( i < count )
      {
        store( lanes.own[ i ], own( row, i ) + slot );
      }
    }
  }

  // A rule that integrates its targets has read them all already.
  void
  read_targets( const Row& row )
  {
    for ( size_t slot = 0; Rule::READS and not Rule::TERMS and slot < row.size; ++slot )
    {
      read_cells_[ slot ] = targets_.cells[ row.is_full() ? slot : row.columns[ slot ] ];
    }
    for ( size_t i = 0; i < Rule::READS and not Rule::TERMS; ++i )
    {
      targets_.read( i, { read_cells_.data(), row.size }, read_values_[ i ].data() );
    }
  }

  template < size_t N, typename Test >
  static void
  check_integers( const Lanes< N >& lanes, const Test& has_synapse )
  {
    if ( Rule::CHECKS_INTEGERS and any( lanes.fault != all< N >( 0 ) ) ) [[unlikely]]
    {
      double lines[ N * REGISTER_LANES ];
      store( lanes.fault, lines );
      for ( size_t lane = 0; lane < N * REGISTER_LANES; ++lane )
      {
        if ( lines[ lane ] and has_synapse( lane ) )
        {
          stop_for_integer( lines[ lane ], "a rule" );
        }
      }
    }
  }

  void
  deliver( const Row& row, Inbox& inbox )
  {
    if ( row.is_full() and cells_are_in_a_run_ )
    {
      const size_t gap = std::min( row.gap, row.size );
      for ( const auto& [ first, end ] : { std::pair( size_t( 0 ), gap ), { gap + 1, row.size } } )
      {
        if ( first < end )
        {
          inbox.add_row( targets_.cells[ first ], &delivered_[ first ], end - first );
        }
      }
      return;
    }
    if ( not row.is_full() )
    {
      const uint32_t *const cells = targets_.cells.data(), *const columns = row.columns.data();
      return cells_are_in_a_run_
        ? inbox.add_listed( row.size, [ =, first = size_t( *cells ) ]( const size_t slot ) { return first + columns[ slot ]; }, delivered_.data() )
        : inbox.add_listed( row.size, [ = ]( const size_t slot ) { return cells[ columns[ slot ] ]; }, delivered_.data() );
    }
    shape( &row - rows_.data() )
      .for_each_synapse( [ & ]( const size_t slot, const size_t column ) { inbox.add( targets_.cells[ column ], delivered_[ slot ] ); } );
  }

  const double tics_per_step_;
  Rule rule_;
  RuleTargets< Rule > targets_;
  const bool cells_are_in_a_run_;
  std::array< double, Rule::OWN > first_own_;
  std::array< double, Rule::SOURCE + 1 > first_source_;
  double refused_until_;
  double last_step_;
  bool may_be_out_of_bounds_; // of the rule's update, since weights or bounds have been set
  std::vector< Row > rows_;

  // Room to work in.
  TargetState present_targets_;
  std::vector< uint32_t > read_cells_;
  std::array< std::vector< double >, Rule::READS > read_values_; // by slot
  std::vector< double > delivered_, within_step_;
  PostSpikes< LOGGED > gathered_;
  std::vector< Unseen > unseen_;
  std::vector< size_t > ends_of_rounds_;
};

}
