// The NEST node of a QIF neuron. Between simulations it holds the neuron's variables; during
// one they are in the thread's Sheet, which the first neuron of the thread updates for all.
#pragma once

#include "event_delivery_manager_impl.h"
#include "kernel_manager.h"
#include "node.h"
#include "universal_data_logger_impl.h"

#include "fields.h"
#include "sheet.h"

namespace pynn_net
{

// The model's variables, and the two that place a neuron in the noise.
struct NeuronFields : NeuronModel
{
  int32_t noise_stream = 0; // 0 stands for the node ID
  int32_t noise_first_step = 0; // steps simulated before this kernel started

  template < typename Visitor >
  void
  visit( const Visitor& f )
  {
    NeuronModel::visit( f );
    f( "noise_stream", noise_stream );
    f( "noise_first_step", noise_first_step );
  }
};

class Neuron final : public nest::Node
{
  bool is_first_ = false;
  bool is_sampled_ = false;

public:
  NeuronFields fields;

  Neuron()
    : logger_( *this )
  {
  }

  Neuron( const Neuron& prototype )
    : nest::Node( prototype )
    , fields( prototype.fields )
    , logger_( *this )
  {
  }

  void
  update( const nest::Time& origin, const long, const long ) override
  {
    if ( is_first_ or is_sampled_ ) [[unlikely]]
    {
      work( origin.get_steps() );
    }
  }

  using nest::Node::handle;
  using nest::Node::handles_test_event;

  void
  handle( nest::SpikeEvent& event ) override
  {
    const double weight = event.get_weight() * event.get_multiplicity();
    require( std::abs( weight ) < Sheet::Sum::LARGEST / 16, "weights below 32768 in size" );
    post( event, event.get_rport(), weight );
  }

  void
  handle( nest::CurrentEvent& event ) override
  {
    post( event, Sheet::CURRENT_PORT, event.get_weight() * event.get_current() );
  }

  void
  handle( nest::DataLoggingRequest& request ) override
  {
    logger_.handle( request );
  }

  size_t
  handles_test_event( nest::SpikeEvent&, const size_t receptor ) override
  {
    if ( receptor < 1 or receptor > NeuronModel::PORTS )
    {
      throw nest::UnknownReceptorType( receptor, get_name() );
    }
    return receptor - 1;
  }

  size_t
  handles_test_event( nest::CurrentEvent&, const size_t ) override
  {
    return 0;
  }

  size_t
  handles_test_event( nest::DataLoggingRequest& request, const size_t ) override
  {
    static const Recordables recordables;
    is_sampled_ = true;
    return logger_.connect_logging_device( request, recordables );
  }

  size_t
  send_test_event( nest::Node& target, const size_t receptor, nest::synindex, bool ) override
  {
    nest::SpikeEvent event;
    event.set_sender( *this );
    return target.handles_test_event( event, receptor );
  }

  void
  get_status( Dictionary& status ) const override
  {
    write_status( fields, status );
  }

  void
  set_status( const Dictionary& status ) override
  {
    NeuronFields changed = fields;
    read_status( changed, status );
    changed.check();
    fields = changed;
  }

private:
  template < size_t index >
  double
  recordable() const
  {
    return fields.recordable( index );
  }

  struct Recordables : nest::RecordablesMap< Neuron >
  {
    Recordables()
    {
      [ this ]< size_t... index >( std::index_sequence< index... > )
      {
        ( this->emplace( NeuronModel::RECORDABLES[ index ], &Neuron::recordable< index > ), ... );
      }( std::make_index_sequence< NeuronModel::RECORDABLES.size() >() );
    }
  };

  void
  init_buffers_() override
  {
    logger_.reset();
  }

  void
  pre_run_hook() override
  {
    require( nest::kernel().connection_manager.get_min_delay() == 1, "a min_delay of one step" );
    fields.calibrate( nest::Time::get_resolution().get_ms() );
    if ( fields.noise_stream == 0 )
    {
      fields.noise_stream = get_node_id();
    }
    is_first_ = is_first_ or sheet().histories.empty();
    sheet().load( get_thread_lid(), fields, fields.noise_stream, fields.noise_first_step );
    logger_.init();
  }

  void
  finalize() override
  {
    sheet().store( get_thread_lid(), fields );
  }

  Sheet&
  sheet() const
  {
    return sheets[ get_thread() ];
  }

  [[gnu::noinline]] void
  work( const long step )
  {
    if ( is_first_ )
    {
      sheet().update( step,
        nest::kernel().random_manager.base_seed_,
        [ & ]( const size_t index )
        {
          nest::SpikeEvent event;
          nest::Node& sender = *nest::kernel().node_manager.thread_lid_to_node( get_thread(), index );
          nest::kernel().event_delivery_manager.send( sender, event, 0 );
        } );
    }
    if ( is_sampled_ )
    {
      sheet().store( get_thread_lid(), fields );
      logger_.record_data( step );
    }
  }

  void
  post( const nest::Event& event, const size_t port, const double value )
  {
    const nest::Time& origin = nest::kernel().simulation_manager.get_slice_origin();
    sheet().post( origin.get_steps() + event.get_rel_delivery_steps( origin ), get_thread_lid(), port, value );
  }

  nest::UniversalDataLogger< Neuron > logger_;
};

}
